# @package _global_
defaults:
  - slurm_cpu
  - _self_

trainer:
  accelerator: gpu

hydra:
  launcher:
    gres: gpu:1
    mem_gb: 16
