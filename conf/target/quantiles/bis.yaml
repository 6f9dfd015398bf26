# @package _global_
# Growth at risk.
horizon: [1, 4]

target:
  usual: {series: gdp_growth, mean_over: 40, history: own}

data:
  features: [gdp_growth, credit_growth, bank_credit_change, house_growth, inflation, vix]
  define:
    inflation: {formula: "growth(cpi, 4)", label: Inflation, unit: "%"}
