# @package _global_
defaults:
  - shared/countries
  - _self_
  - override /validation: recursive
  - override /model: guided_logit

horizon: [1, 3]

data:
  _target_: ewnn.data.sources.world.load
  countries: bis # or all: every country that the list of crises surveys
  crises: null # Laeven and Valencia's list of 2026 if the data folder has it, else that of 2020
  url: null # a mirror of every publisher
  amend: {} # your own figures: path, and optionally country, event, replace and a file's settings
  groups:
    guided: [capped_credit_changes, prices_and_balances, inflation]
    capped_credit_changes:
      [capped_bank_credit_change, capped_household_credit_change, capped_corporate_credit_change]
    prices_and_balances: [house_price_growth, share_price_growth, current_account, slope]
  define:
    # The change in credit to GDP, but no more than real credit has changed: GDP can fall too.
    capped_bank_credit_change: {label: "Bank credit, 3-year change", unit: "% of GDP", sign: 1}
    capped_household_credit_change: {label: "Household credit, 3-year change", unit: "% of GDP", sign: 1}
    capped_corporate_credit_change: {label: "Corporate credit, 3-year change", unit: "% of GDP", sign: 1}
    inflation: {label: Inflation, unit: "%", sign: 1}

sample:
  post_event: 2

preset:
  test_start: 1990
