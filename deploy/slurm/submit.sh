#!/usr/bin/env bash
# One job per person, then the group job.
#
#   submit.sh BIDS_DIR OUT_DIR [tractrel's options]
#
# TRACTREL is the command to run, such as "singularity run tractrel.sif". CPUS and MEMORY size
# each job. Set the account, partition and so on through Slurm's own SBATCH_* variables.
set -euo pipefail
bids=$(realpath "$1")
out=$(realpath -m "$2")
shift 2
job="$(dirname "$(realpath "$0")")/job.sh"
people=("$bids"/sub-*/)
mkdir -p "$out/logs"
size=(--parsable --cpus-per-task "${CPUS:-4}" --mem "${MEMORY:-8G}" --output "$out/logs/slurm-%A_%a.log")

array=$(sbatch "${size[@]}" --array "0-$((${#people[@]} - 1))" "$job" "$bids" "$out" participant "$@")
# afterany: one failed scan should not hold back the group, whose page names it.
sbatch "${size[@]}" --dependency "afterany:${array%%;*}" "$job" "$bids" "$out" group "$@"
