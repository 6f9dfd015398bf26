# @package _global_
# Bańbuła and Pietrzak (2017), Tables 2 to 4, for `ewnn screen`.
defaults:
  - override /data: bis

horizon: [5, 16]
data:
  crises: babecky
sample:
  start: 1970
  end: 2014Q2
  post_event: 0
  unresolved: tranquil # the paper runs on past the list's end in 2010

screen:
  indicators:
    - series: [real_credit, real_household_credit, real_gdp, house_price_to_gdp]
      transforms: [growth_1, growth_1y, growth_2y, growth_3y, growth_4y, cycle_relative_gap]
    - series: [credit_to_gdp, dsr]
      transforms: [level, growth_1, growth_1y, growth_2y, growth_3y, growth_4y, cycle_gap]
    - {series: [vix, credit_gap], transforms: [level]}
  zscore: real_time # the paper's are whole_sample
  split: 2007
  forced: [credit_gap]
  max_size: 4
  cost_ratios: [2, 3]
