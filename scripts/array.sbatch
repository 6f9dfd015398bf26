#!/usr/bin/env bash
# One task for each horizon. With ewnn on the PATH and the data downloaded:
#   sbatch scripts/array.sbatch model=gru
#   ewnn compare runs=[outputs/array-JOBID]
# For a GPU: sbatch --gres=gpu:1 scripts/array.sbatch trainer.accelerator=gpu
#SBATCH --job-name=ewnn
#SBATCH --array=1-5
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=30
#SBATCH --requeue
#SBATCH --open-mode=append

# exec lets SLURM's SIGTERM reach ewnn, which then saves a checkpoint for the requeued task.
exec ewnn train "$@" "horizon=$SLURM_ARRAY_TASK_ID" \
  "hydra.run.dir=outputs/array-$SLURM_ARRAY_JOB_ID/$SLURM_ARRAY_TASK_ID"
