#!/usr/bin/env bash
# One job per person, then the group job.
#
#   submit.sh BIDS_DIR OUT_DIR [tractrel's options]
#
# TRACTREL is the command to run, such as "singularity run --bind /data tractrel.sif". CPUS and
# MEMORY size each job. Set the account, partition and so on through Slurm's own SBATCH_* variables.
set -euo pipefail
shopt -s nullglob
bids=$(realpath "$1")
out=$(realpath -m "$2")
shift 2
job="$(dirname "$(realpath "$0")")/job.sh"

# Each job gets one label, so the user's own are taken out of the options.
labels=() options=() trees=("$bids") option=
for word in "$@"; do
    value=$word
    if [[ $word == -* ]]; then
        option=${word%%=*} value=
        option=${option//_/-}
        if [[ $word == *=* ]]; then value=${word#*=}; fi
    fi
    if [ "$option" = --participant-label ]; then
        labels+=(${value:+"${value#sub-}"})
        asked=yes
    else
        options+=("$word")
    fi
    if [ "$option" = --derivatives ]; then trees+=(${value:+"$value"}); fi
done
if [ -z "${asked:-}" ]; then
    for tree in "${trees[@]}"; do
        for folder in "$tree"/sub-*/ "$tree"/{,derivatives/}qsirecon-*/sub-*/; do
            if [[ $folder =~ /sub-([A-Za-z0-9+-]+)/$ ]]; then labels+=("${BASH_REMATCH[1]}"); fi
        done
    done
fi
if [ -z "${labels[*]:-}" ]; then
    echo "submit.sh: nobody to run in $bids. Check the path, or give --participant-label." >&2
    exit 18
fi

# The jobs read this list and not the folders, which may change while they wait.
mkdir -p "$out/logs"
list=$(mktemp "$out/logs/people-XXXXXX")
printf '%s\n' "${labels[@]}" | sort -u > "$list"
count=$(wc -l < "$list")
limits=$(scontrol show config | sed -nE 's/^MaxArraySize *= *([0-9]+).*/\1/p; s/.*max_array_tasks=([0-9]+).*/\1/p')
most=$(sort -n <<< "${limits:-1000}" | head -1)
if [ "$most" = 0 ]; then
    echo "submit.sh: this cluster has no job arrays. Use tractrel's --use-plugin." >&2
    exit 64
fi
size=(--parsable --cpus-per-task "${CPUS:-4}" --mem "${MEMORY:-8G}" --output "$out/logs/slurm-%A_%a.log")

# afterany: one failed scan should not hold back the group, whose page names it.
dependency=afterany
for ((first = 0; first < count; first += most)); do
    last=$((count - first < most ? count - first - 1 : most - 1))
    array=$(sbatch "${size[@]}" --array "0-$last" "$job" "$list" "$first" \
        "$bids" "$out" participant ${options[@]+"${options[@]}"})
    dependency+=:${array%%;*}
done
sbatch "${size[@]}" --dependency "$dependency" "$job" - - "$bids" "$out" group "$@"
