# @package _global_
# Tölö, Laakkonen and Kalatie (2018), Tables 6, 7 and 9, for `ewnn screen`.
defaults:
  - override /data: bis

horizon: [5, 12]
sample:
  start: 1970
  end: 2012
  post_event: 0
evaluation:
  theta: 0.5
preset:
  test_start: 2000
  refit_every: 1

screen:
  # The paper reports HP gaps after five years, where the BIS waits ten.
  indicators:
    - series: [credit_ratios, debt_service, vix]
      transforms:
        - level
        - growth_1y
        - growth_3y
        - diff_1y
        - diff_3y
        - hp_gap(x, warmup=20)
        - hp_relative_gap(x, warmup=20)
        - average_gap
        - moving_average_gap
    - series: [real_credit_stocks, real_house_price]
      transforms: [growth_1y, growth_3y, "hp_relative_gap(x, warmup=20)"]
    - {series: [kauko1, kauko2], transforms: [level]}
  max_size: 0

report:
  scores_first: true
