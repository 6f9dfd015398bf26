# @package _global_
defaults:
  - shared/jst
  - _self_

data:
  _target_: ewnn.data.sources.jst.load
  release: 6
  define:
    # This release has capital gains instead of a price index, and none for Canada or Ireland.
    stock_growth:
      formula: 100 * ((1 + eq_capgain) * lag(cpi) / cpi - 1)
