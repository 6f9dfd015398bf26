# @package _global_
# Capital at risk.
defaults:
  - quantiles/demo_banks
