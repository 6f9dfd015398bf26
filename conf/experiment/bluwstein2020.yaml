# @package _global_
# Bluwstein et al. (2020), Bank of England staff working paper 848.
defaults:
  - override /data: jst
  - override /model: extra_trees
  - override /validation: row_kfold

horizon: [1, 2]
window: 1
sample:
  start: null
  unresolved: tranquil
evaluation:
  threshold: fitted
preset:
  seeds: 5
  scale: true

data:
  features: [bank_of_england]
  indicator: credit_change
  blank: # wars and the later Depression, and the two-year changes that reach into them
    - {start: 1914, end: 1920}
    - {start: 1934, end: 1947}
  groups:
    bank_of_england:
      - slope
      - global_slope
      - credit_change
      - global_credit_change
      - debt_service_change
      - inflation
      - stock_change
      - consumption_change
      - money_change
      - public_debt_change
      - investment_change
      - current_account_change
  define:
    credit_change:
      {formula: "diff(100 * tloans / gdp, 2)", label: "Loans to GDP, two-year change", unit: points, sign: 1}
    global_credit_change:
      {formula: others_mean(credit_change), label: Other countries' change in loans to GDP, unit: points, sign: 1}
    debt_service_change:
      {formula: "diff(tloans * ltrate / gdp, 2)", label: "Debt service to GDP, two-year change", unit: points}
    inflation: {formula: "growth(cpi, 2)", label: "Consumer prices, two-year growth", unit: "%"}
    stock_change: {formula: "growth(stocks, 2)", label: "Share prices, two-year growth", unit: "%"}
    consumption_change:
      {formula: "growth(rconpc, 2)", label: "Real consumption per head, two-year growth", unit: "%"}
    money_change:
      {formula: "diff(100 * money / gdp, 2)", label: "Broad money to GDP, two-year change", unit: points}
    public_debt_change:
      {formula: "diff(100 * debtgdp, 2)", label: "Public debt to GDP, two-year change", unit: points}
    investment_change:
      {formula: "diff(100 * iy, 2)", label: "Investment to GDP, two-year change", unit: points}
    current_account_change:
      {formula: "diff(100 * ca / gdp, 2)", label: "Current account to GDP, two-year change", unit: points}

report:
  scores_first: true
