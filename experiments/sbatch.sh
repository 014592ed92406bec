#!/bin/sh
# Run a study as a SLURM job array, and then analyse it in a job that waits for the array.
#
#     experiments/sbatch.sh STUDY.toml FOLDER SHARDS [options for sbatch ...]
#
# `uq` must be on the PATH, the study needs a seed, and every node must see FOLDER.
set -eu
[ $# -ge 3 ] || { echo "usage: $0 STUDY.toml FOLDER SHARDS [options for sbatch ...]" >&2; exit 2; }
export STUDY="$1" FOLDER="$2" SHARDS="$3"
shift 3

uq check "$STUDY" > /dev/null  # A typing error shows now, and not after the queue.

array=$(sbatch --parsable --job-name uq-shard --array "1-$SHARDS" "$@" \
    --wrap 'uq run "$STUDY" --out "$FOLDER" --shard "$SLURM_ARRAY_TASK_ID/$SHARDS"')

# With afterany, this job also makes up for any shard that failed or ran out of time.
sbatch --job-name uq-finish --dependency "afterany:${array%%;*}" "$@" \
    --wrap 'uq run "$STUDY" --out "$FOLDER"'
