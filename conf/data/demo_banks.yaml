# @package _global_
defaults:
  - shared/banks
  - _self_
  - override /validation: recursive

data:
  _target_: ewnn.data.sources.demo_banks.load
  banks: 400
  countries: 4
  simulation_seed: 0
  unemployment_effect: 0.0 # what a rise by one point adds to the log of every hazard
  economy: [house_prices, unemployment] # of each country
  kinds: null # failure, assistance; null is both

preset:
  test_start: 2010
