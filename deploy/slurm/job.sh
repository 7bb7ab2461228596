#!/usr/bin/env bash
#SBATCH --job-name=tractrel
#SBATCH --time=04:00:00
# Run by submit.sh. tractrel reads its CPUs and memory from the job.
set -euo pipefail
read -ra command <<< "${TRACTREL:-tractrel}"
if [ "$3" = participant ]; then
    people=("$1"/sub-*/)
    set -- "$@" --participant-label "$(basename "${people[SLURM_ARRAY_TASK_ID]}")"
fi
exec "${command[@]}" "$@"
