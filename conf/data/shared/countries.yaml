# @package _global_
# What guided models know of countries. A data set has these series, or gives their formulas.
data:
  features: [guided]
  indicator: bank_credit_change
  rules: [red_zone, business_red_zone, household_red_zone]
  notes:
    - >-
      The default features and their signs were chosen with hindsight, knowing these
      crises, and the figures are as revised since. Past performance may therefore look
      better than it could have been at the time. The strength of the ridge was chosen after the fact too.
    - >-
      A red zone is three-year growth of credit to GDP in the top fifth of all earlier values,
      with that of prices in the top third: shares for business credit, houses for household credit.
  groups:
    guided: [credit_changes, house_price_growth, share_price_growth, current_account, slope]
    credit_changes: [bank_credit_change, household_credit_change, corporate_credit_change]
  define:
    bank_credit_change: {label: "Bank credit to GDP, 3-year change", unit: points, sign: 1}
    household_credit_change: {label: "Household credit to GDP, 3-year change", unit: points, sign: 1}
    corporate_credit_change: {label: "Corporate credit to GDP, 3-year change", unit: points, sign: 1}
    house_price_growth: {label: "Real house prices, 3-year growth", unit: "%", sign: 1}
    share_price_growth: {label: "Real share prices, 3-year growth", unit: "%", sign: 1}
    current_account: {label: Current account, unit: "% of GDP", sign: -1}
    slope: {label: Yield-curve slope, unit: points, sign: -1}
    global_credit_change:
      formula: others_median(bank_credit_change)
      label: Other countries' change in bank credit
      unit: points
      sign: 1
    global_median_slope:
      {formula: others_median(slope), label: Other countries' median slope, unit: points, sign: -1}

    # Greenwood, Hanson, Shleifer and Sørensen (2022): debt in its top fifth, prices in their top third.
    business_red_zone:
      formula: >-
        past_percentile(corporate_credit_change) > 80
        and past_percentile(share_price_growth) > 200 / 3
      label: Business red zone
    household_red_zone:
      formula: >-
        past_percentile(household_credit_change) > 80
        and past_percentile(house_price_growth) > 200 / 3
      label: Household red zone
    red_zone: {formula: business_red_zone or household_red_zone, label: Either red zone}

report:
  caveats: ["The default features were chosen knowing these crises, so the scores are somewhat optimistic."]

sample:
  missing: allow # so that every model scores every country

preset:
  guided: true
  hazard: true
  anchor: sum
  ridge: 5000.0 # thirty crises cannot teach eight weights; chosen after the fact
  anchor_ridge: 1.0
  # Set by running time, not by test scores. A guided network starts from the guided logit.
  seeds: 16
  epochs: 20
  batch_size: 64
