# @package _global_
# Ratios of the FDIC's call-report fields, which the simulated bank panel has too.
horizon: [1, 8]
window: 4

data:
  features: [guided_12m]
  indicator: coverage
  lag: 1 # a report appears in the quarter after its date
  near_misses: [coverage < 0, coverage < 2, coverage < 4] # lesser events, for networks to learn from
  durations: {} # kind: the quarters that such an event lasts
  merge_events: 0 # events under this many quarters apart become one
  follows: {RBCT1J: EQ} # in a what-if, tier 1 capital gains or loses what equity does
  groups:
    # Each has a sign, for guided models. They were drawn up knowing the crisis of 2008.
    guided_12m:
      - coverage
      - tier1
      - roa_12m
      - interest_margin_12m
      - liquid
      - noncurrent
      - past_due
      - foreclosed
      - provisions_12m
      - brokered
      - construction
      - commercial_property
      - noncore_funding
      - funding_premium_12m
      - asset_growth
      - coverage_change
    # Shares of assets, which every bank has; none follows the level of interest rates.
    camels:
      - coverage
      - tier1
      - noncurrent
      - past_due
      - foreclosed
      - reserves
      - provisions
      - costs
      - roa
      - interest_margin
      - liquid
      - brokered
      - construction
      - commercial_property
      - mortgages
      - business_loans
      - size
    core: [coverage, past_due, roa, brokered, construction]
    # The three groups of Betz et al., as nearly as these fields allow.
    bank:
      - equity
      - reserve_cover
      - roa
      - provision_rate
      - cost_to_income
      - roe
      - funding_cost
      - deposit_funding
      - brokered
      - trading
    sector: [sector_noncore_growth, sector_leverage, sector_loans_to_deposits, sector_mortgages]
    macro: [house_growth, credit_growth, inflation]
    betz: [bank, sector, macro]
    hlazunov: [interest_margin, fee_income, funding_cost, reserves, equity, roe, roa, macro]
  define:
    coverage:
      formula: 100 * (EQ + LNATRES - NCLNLS - ORE) / ASSET
      label: Coverage ratio
      unit: "% of assets"
      sign: -1
    equity: {formula: 100 * EQ / ASSET, label: Equity, unit: "% of assets", sign: -1}
    tier1: {formula: 100 * RBCT1J / ASSET, label: Tier 1 capital, unit: "% of assets", sign: -1}
    noncurrent: {formula: 100 * NCLNLS / ASSET, label: Noncurrent loans, unit: "% of assets", sign: 1}
    past_due: {formula: 100 * P3ASSET / ASSET, label: Loans 30-89 days late, unit: "% of assets", sign: 1}
    foreclosed: {formula: 100 * ORE / ASSET, label: Foreclosed property, unit: "% of assets", sign: 1}
    reserves: {formula: 100 * LNATRES / ASSET, label: Loan-loss reserves, unit: "% of assets"}
    reserve_cover: # bounded, since a tenth of banks have no noncurrent loans
      formula: 100 * LNATRES / (LNATRES + NCLNLS)
      label: Reserves to reserves plus noncurrent loans
      unit: "%"
    provisions: {formula: 100 * annualised(ELNATR) / ASSET, label: Provisions, unit: "% of assets", sign: 1}
    provision_rate:
      {formula: 100 * annualised(ELNATR) / LNLSGR, label: Provisions to loans, unit: "%", sign: 1}
    costs: {formula: 100 * annualised(NONIX) / ASSET, label: Operating costs, unit: "% of assets", sign: 1}
    cost_to_income:
      {formula: 100 * NONIX / abs(INTINC - EINTEXP + NONII), label: Cost to income, unit: "%", sign: 1}
    roa: {formula: 100 * annualised(NETINC) / ASSET, label: Return on assets, unit: "%", sign: -1}
    roe: # a loss on negative equity is no profit
      {formula: 100 * annualised(NETINC) / abs(EQ), label: Return on equity, unit: "%", sign: -1}
    interest_margin:
      {formula: 100 * annualised(INTINC - EINTEXP) / ASSET, label: Net interest income, unit: "% of assets", sign: -1}
    fee_income: {formula: 100 * annualised(NONII) / ASSET, label: Non-interest income, unit: "% of assets"}
    funding_cost:
      {formula: 100 * annualised(EINTEXP) / (ASSET - EQ), label: Cost of liabilities, unit: "%", sign: 1}
    funding_premium:
      formula: funding_cost - others_median(funding_cost)
      label: Cost of liabilities above other banks' median
      unit: points
      sign: 1
    roa_12m:
      {formula: 100 * trailing_year(NETINC) / ASSET, label: Return on assets, unit: "%", sign: -1}
    interest_margin_12m:
      {formula: 100 * trailing_year(INTINC - EINTEXP) / ASSET, label: Net interest income, unit: "% of assets", sign: -1}
    provisions_12m:
      {formula: 100 * trailing_year(ELNATR) / ASSET, label: Provisions, unit: "% of assets", sign: 1}
    funding_cost_12m:
      {formula: 100 * trailing_year(EINTEXP) / (ASSET - EQ), label: Cost of liabilities, unit: "%", sign: 1}
    funding_premium_12m:
      formula: funding_cost_12m - others_median(funding_cost_12m)
      label: Cost of liabilities above other banks' median
      unit: points
      sign: 1
    noncore_funding:
      formula: 100 * (ASSET - COREDEP - EQ) / ASSET
      label: Funding other than core deposits and equity
      unit: "% of assets"
      sign: 1
    asset_growth: {formula: growth(ASSET), label: Growth of assets over a year, unit: "%", sign: 1}
    coverage_change:
      {formula: diff(coverage), label: Change in coverage over a year, unit: points, sign: -1}
    liquid: {formula: 100 * (CHBAL + SC) / ASSET, label: Cash and securities, unit: "% of assets", sign: -1}
    brokered: {formula: 100 * BRO / ASSET, label: Brokered deposits, unit: "% of assets", sign: 1}
    deposit_funding:
      {formula: 100 * DEP / (ASSET - EQ), label: Deposits to liabilities, unit: "%", sign: -1}
    construction: {formula: 100 * LNRECONS / ASSET, label: Construction loans, unit: "% of assets", sign: 1}
    commercial_property:
      {formula: 100 * (LNRENRES + LNREMULT) / ASSET, label: Commercial property loans, unit: "% of assets", sign: 1}
    mortgages: {formula: 100 * LNRERES / ASSET, label: Home mortgages, unit: "% of assets"}
    business_loans: {formula: 100 * LNCI / ASSET, label: Business loans, unit: "% of assets"}
    trading: {formula: 100 * TRADE / ASSET, label: Trading assets, unit: "% of assets"}
    size: {formula: log(ASSET), label: Log of assets}
    sector_noncore_growth: {label: Growth of the sector's non-deposit liabilities, unit: "%", sign: 1}
    sector_leverage: {label: The sector's debt to equity, sign: 1}
    sector_loans_to_deposits: {label: The sector's loans to deposits, unit: "%", sign: 1}
    sector_mortgages: {label: The sector's mortgages to loans, unit: "%", sign: 1}
    house_growth: {label: Real house price growth, unit: "%"}
    credit_growth: {label: Credit-to-GDP growth, unit: "%", sign: 1}
    inflation: {label: Inflation, unit: "%"}
    house_prices: {formula: 100 * log(house_prices), label: House prices, unit: index, sign: -1}
    unemployment: {label: Unemployment, unit: "%", sign: 1}
    # The reports' own fields, as the pages call them.
    ASSET: {label: Total assets}
    EQ: {label: Equity capital}
    RBCT1J: {label: Tier 1 capital}
    LNATRES: {label: Loan-loss reserves}
    NCLNLS: {label: Noncurrent loans}
    ORE: {label: Foreclosed property}
    P3ASSET: {label: Loans 30-89 days late}
    LNLSGR: {label: Gross loans}
    LNRECONS: {label: Construction loans}
    LNRENRES: {label: Non-residential property loans}
    LNREMULT: {label: Multifamily property loans}
    LNRERES: {label: Home mortgages}
    LNCI: {label: Business loans}
    LNCON: {label: Consumer loans}
    RBCRWAJ: {label: Total capital ratio}
    CHBAL: {label: Cash}
    SC: {label: Securities}
    SCHA: {label: Securities held to maturity at cost}
    SCHF: {label: Securities held to maturity at fair value}
    TRADE: {label: Trading assets}
    INTAN: {label: Intangible assets}
    DEP: {label: Deposits}
    COREDEP: {label: Core deposits}
    BRO: {label: Brokered deposits}
    ESTINS: {label: Insured share of deposits}
    NETINC: {label: Net income}
    INTINC: {label: Interest income}
    EINTEXP: {label: Interest expense}
    NONII: {label: Non-interest income}
    NONIX: {label: Non-interest expense}
    ELNATR: {label: Provisions for loan losses}
  join:
    sector:
      source: totals
      lag: 1
      define:
        sector_noncore_growth: growth(ASSET - EQ - DEP)
        sector_leverage: (ASSET - EQ) / EQ
        sector_loans_to_deposits: 100 * LNLSGR / DEP
        sector_mortgages: 100 * LNRERES / LNLSGR

preset:
  guided: true
  hazard: true
  anchor: indicator
  ridge: 5.0
  anchor_ridge: 0.01
  seeds: 8
  clip: 0.001 # wider bounds than usual: the banks that fail are in the tails
  max_tranquil: 50000
  epochs: 20
  batch_size: 256
  learning_rate: 0.003
  min_leaf: 10
  logit_share: 0.5
  mlp: {units: 16, lags: 1, learning_rate: 0.01, near_misses: false, logit_share: 0.0}

screen: # every transform of every ratio would be about 190 indicators
  transforms: [level, diff_1y]
