# @package _global_
defaults:
  - shared/banks
  - _self_
  - override /validation: recursive

data:
  _target_: ewnn.data.sources.fdic.load
  url: null # a mirror of the BankFind API
  kinds: [failure] # also assistance and distressed_merger; null is all
  economy: [house_prices, unemployment] # from the Federal Reserve's tables; [] is none
  notes:
    - The default features, the economy's series and their signs were chosen knowing the crisis of 2008. No fit sees the
      future, but that choice did, so their performance up to 2013 is somewhat optimistic.
  join: # read only if a feature or the economy needs it
    fed:
      source: fed
      lag: 1
      features: [house_prices, unemployment]
    macro:
      source: bis
      lag: 2 # the BIS publishes credit and house prices up to six months late
      define:
        house_growth: growth(real_house_price)
        credit_growth: growth(credit_to_gdp)
    prices:
      source: bis
      lag: 1
      define:
        inflation: growth(cpi)

evaluation:
  eras: [2009, 2014] # the crisis's first year, its wave of failures, and the calm since

report:
  caveats:
    - The default features were chosen knowing the crisis of 2008, so the scores are somewhat optimistic.

preset:
  test_start: ${oc.select:preset.fdic_years.0,2008}
  test_end: ${oc.select:preset.fdic_years.1,known}
  calm_refit_every: 12
