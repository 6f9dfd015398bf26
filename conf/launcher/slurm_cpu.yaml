# @package _global_
# One SLURM array task per job. Set hydra.launcher.partition and .account as your cluster needs.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    name: ewnn
    cpus_per_task: 2
    mem_gb: 6
    timeout_min: 60
    max_num_timeout: 3 # requeued this often at the time limit, resuming from its checkpoint
    array_parallelism: 64
