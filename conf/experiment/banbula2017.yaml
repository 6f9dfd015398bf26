# @package _global_
# Bańbuła and Pietrzak (2017), Tables 2 to 4, for `ewnn screen`.
# `ewnn train` fits their best combination: pooled, or with model=fixed_effects_logit.
defaults:
  - override /data: bis
  - override /model: logit

horizon: [5, 16]
window: 1
data:
  crises: babecky
  features: [credit_gap, vix, "growth(dsr, 4)", "growth(house_price_to_gdp, 16)"]
sample:
  start: 1970
  post_event: 0
  unresolved: tranquil # as in the paper, which runs on past the list's end in 2010
evaluation:
  mu: 0.75 # 3:1

screen:
  indicators:
    - series: [real_credit, real_household_credit, real_gdp, house_price_to_gdp]
      transforms: [growth_1, growth_1y, growth_2y, growth_3y, growth_4y, cycle_relative_gap]
    - series: [credit_to_gdp, dsr]
      transforms: [level, growth_1, growth_1y, growth_2y, growth_3y, growth_4y, cycle_gap]
    - {series: [vix, credit_gap], transforms: [level]}
  zscore: whole_sample # as in the paper, so all figures are marked optimistic
  split: 2007
  forced: [credit_gap]
  max_size: 4
  candidates: # those of the paper's best models that the BIS's files give
    - vix
    - growth(dsr, 4)
    - growth(house_price_to_gdp, 16)
    - cycle_relative_gap(house_price_to_gdp)
    - growth(real_credit, 16)
    - growth(real_household_credit, 12)
    - growth(real_gdp, 12)

report:
  scores_first: true
