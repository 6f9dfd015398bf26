# @package _global_
# Capital at risk.
defaults:
  - demo_banks
