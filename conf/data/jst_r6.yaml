# @package _global_
defaults:
  - shared/jst
  - _self_

data:
  _target_: ewnn.data.sources.jst.load
  release: 6
