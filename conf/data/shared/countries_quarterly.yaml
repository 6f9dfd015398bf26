# @package _global_
# The BIS has no share prices, current account or interest rates.
defaults:
  - countries
  - _self_

data:
  rules: [household_red_zone]
  groups:
    guided: [credit_changes, house_price_growth]

preset: # four times the annual values, for four times the rows
  batch_size: 256
  ridge: 20000.0
  anchor_ridge: 4.0
