# @package _global_
defaults:
  - shared/macrohistory
  - _self_

data:
  _target_: ewnn.data.sources.demo.load
  countries: 17
  simulation_seed: 0
