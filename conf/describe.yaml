defaults:
  - train
  - _self_

hydra:
  job:
    name: describe
