# @package _global_
# JST release 3 where it is available, else the simulated country panel.
defaults:
  - shared/jst
  - _self_

data:
  _target_: ewnn.data.sources.jst.load_or_simulate
