defaults:
  - lstm
  - _self_

cell: rnn
