# @package _global_
# A process per core. joblib divides the cores among them, so fewer jobs get more threads each.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: -1
    batch_size: 1
