# @package _global_
horizon: [5, 12]
window: 4

data:
  _target_: ewnn.data.sources.bis.load
  crises: esrb # laeven_valencia or babecky
  events: {} # a list of your own instead: path, and the other keys that data=file takes
  url: null # a mirror that holds every file under the publisher's name
  amend: {} # your own figures: path, and optionally country, event, replace and a file's settings
  lag: 1
  features: [credit_cycle]
  indicator: credit_gap
  groups:
    # Every country has these today. Property prices lack two, and start late in many.
    credit_cycle: [credit_gap, bank_credit_change, credit_growth, gdp_growth]
    property: [house_growth, house_gap]
    global: [vix, global_credit_gap]
    credit_ratios:
      [credit_to_gdp, bank_credit_to_gdp, household_credit_to_gdp, corporate_credit_to_gdp]
    real_credit_stocks: [real_credit, real_bank_credit, real_household_credit, real_corporate_credit]
    debt_service: [dsr, household_dsr, corporate_dsr]
    kauko1: [credit_kauko1, bank_kauko1, household_kauko1, corporate_kauko1]
    kauko2: [credit_kauko2, bank_kauko2, household_kauko2, corporate_kauko2]
  define:
    credit_gap: {formula: hp_gap(credit_to_gdp), label: Credit-to-GDP gap, unit: points, sign: 1}
    bank_credit_change:
      formula: diff(bank_credit_to_gdp, 12)
      label: Bank credit to GDP, 3-year change
      unit: points
      sign: 1
    credit_growth: {formula: "growth(real_credit, 4)", label: Real credit growth, unit: "%", sign: 1}
    household_credit_growth:
      {formula: "growth(real_household_credit, 4)", label: Real household credit growth, unit: "%", sign: 1}
    corporate_credit_growth:
      {formula: "growth(real_corporate_credit, 4)", label: Real corporate credit growth, unit: "%", sign: 1}
    gdp_growth:
      {formula: "growth(real_gdp, 4)", label: Growth of GDP over consumer prices, unit: "%"}
    house_growth:
      {formula: "growth(real_house_price, 4)", label: Real house price growth, unit: "%", sign: 1}
    house_gap:
      {formula: hp_relative_gap(real_house_price), label: Real house price gap, unit: "%", sign: 1}
    global_credit_gap:
      {formula: others_mean(credit_gap), label: Other countries' credit gap, unit: points, sign: 1}

    credit_to_gdp: {label: Credit to GDP, unit: "%", sign: 1}
    bank_credit_to_gdp: {label: Bank credit to GDP, unit: "%", sign: 1}
    household_credit_to_gdp: {label: Household credit to GDP, unit: "%", sign: 1}
    corporate_credit_to_gdp: {label: Corporate credit to GDP, unit: "%", sign: 1}
    real_credit: {formula: 100 * credit / cpi, label: Real credit, sign: 1}
    real_bank_credit: {formula: 100 * bank_credit / cpi, label: Real bank credit, sign: 1}
    real_household_credit: {formula: 100 * household_credit / cpi, label: Real household credit, sign: 1}
    real_corporate_credit: {formula: 100 * corporate_credit / cpi, label: Real corporate credit, sign: 1}
    real_gdp: {formula: 100 * gdp / moving_average(cpi), label: GDP over consumer prices, sign: 1}
    real_house_price: {label: Real house price, sign: 1}
    house_price_to_gdp: {formula: house_price / gdp, label: House price to GDP, sign: 1}
    dsr: {label: Debt service ratio, unit: "%", sign: 1}
    household_dsr: {label: Household debt service ratio, unit: "%", sign: 1}
    corporate_dsr: {label: Corporate debt service ratio, unit: "%", sign: 1}
    vix: {label: VIX, sign: -1}

    credit_kauko1: {formula: "kauko1(credit, gdp)", label: "Credit, Kauko 1", sign: 1}
    bank_kauko1: {formula: "kauko1(bank_credit, gdp)", label: "Bank credit, Kauko 1", sign: 1}
    household_kauko1: {formula: "kauko1(household_credit, gdp)", label: "Household credit, Kauko 1", sign: 1}
    corporate_kauko1: {formula: "kauko1(corporate_credit, gdp)", label: "Corporate credit, Kauko 1", sign: 1}
    credit_kauko2: {formula: "kauko2(credit, gdp)", label: "Credit, Kauko 2", sign: 1}
    bank_kauko2: {formula: "kauko2(bank_credit, gdp)", label: "Bank credit, Kauko 2", sign: 1}
    household_kauko2: {formula: "kauko2(household_credit, gdp)", label: "Household credit, Kauko 2", sign: 1}
    corporate_kauko2: {formula: "kauko2(corporate_credit, gdp)", label: "Corporate credit, Kauko 2", sign: 1}

sample:
  start: 1970

preset:
  # A crisis has eight nearly equal pre-event rows, which small leaves would memorise.
  min_leaf: 20
  # Four times the rows of annual data, so the usual epochs take about the usual number of steps.
  batch_size: 64
  test_start: 2000

screen:
  indicators:
    - credit_ratios
    - debt_service
    - vix
    # Their levels are in national units, so only relative changes compare.
    - series: [real_credit_stocks, real_house_price, house_price_to_gdp, real_gdp]
      transforms: [growth_1y, growth_3y, hp_relative_gap, cycle_relative_gap]
    - {series: [kauko1, kauko2, global_credit_gap], transforms: [level]}
  crises: [esrb, laeven_valencia, babecky]
  forced: [credit_gap]
  max_size: 4

cycle:
  inputs: [household_credit_growth, corporate_credit_growth, bank_credit_change, house_growth]
