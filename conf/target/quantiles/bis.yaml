# @package _global_
# Growth at risk.
horizon: [1, 4]

target:
  usual: {series: gdp_growth, mean_over: 40, history: own}

data:
  features: [gdp_growth, credit_growth, bank_credit_change, house_growth, inflation, vix]
  notes:
    - Real growth is that of nominal GDP over consumer prices, over four quarters.
    - The figures are as revised since, so past forecasts look better than they could have been at the time.
  define:
    gdp_growth: {label: Real growth}
    inflation: {formula: "growth(cpi, 4)", label: Inflation, unit: "%"}
