#!/usr/bin/env bash
#SBATCH --job-name=tractrel
#SBATCH --time=04:00:00
# Run by submit.sh, as: job.sh LIST_OF_PEOPLE PEOPLE_IN_EARLIER_ARRAYS [tractrel's arguments]
# tractrel reads its CPUs and memory from the job.
set -euo pipefail
read -ra command <<< "${TRACTREL:-tractrel}"
list=$1 first=$2
shift 2
if [ "$3" = participant ]; then
    label=$(sed -n "$((first + SLURM_ARRAY_TASK_ID + 1))p" "$list")
    set -- "$@" --participant-label "$label"
fi
exec "${command[@]}" "$@"
