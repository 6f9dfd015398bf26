defaults:
  - train
  - _self_

run: ??? # the folder of a finished run
