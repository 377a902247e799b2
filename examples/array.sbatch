#!/bin/bash
#SBATCH --job-name=simstudy
#SBATCH --array=0-15
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# One shard of a study per array task. With simstudy on the PATH:
#   sbatch examples/array.sbatch study=paper replications=1000 out=DIR
# `simstudy status DIR` names the shards to resubmit, as in: sbatch --array=3,7 examples/array.sbatch ...

# Never SLURM_ARRAY_TASK_COUNT, which changes when only some tasks are resubmitted.
SHARDS=${SHARDS:-16}

# With exec, simstudy itself gets the scheduler's SIGTERM and saves what is done.
exec simstudy "$@" shard.index="$SLURM_ARRAY_TASK_ID" shard.count="$SHARDS"
