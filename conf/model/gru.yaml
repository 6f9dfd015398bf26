defaults:
  - lstm
  - _self_

_target_: ewnn.networks.GRU
