defaults:
  - lstm
  - _self_

cell: mlp
