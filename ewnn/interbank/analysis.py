"""From the tables to every result that they allow."""

from collections.abc import Callable, Mapping

from ewnn.interbank.discovery import price_discovery
from ewnn.interbank.market import bank_days, features, pair_days
from ewnn.interbank.page import interbank_page
from ewnn.interbank.premium import event_study, loan_table, size_premium
from ewnn.interbank.reading import read_market
from ewnn.interbank.settings import Discovery, Measures, Premium, Tables
from ewnn.interbank.study import Study
from ewnn.tables.periods import Frequency


def analyse(
    tables: Tables,
    measures: Measures | None = None,
    discovery: Discovery | None = None,
    premium: Premium | None = None,
    *,
    on_files: Callable[[Mapping[str, str]], None] = lambda checksums: None,
    advance: Callable[[float], None] = lambda share: None,
) -> Study:
    """Measure each bank's overnight borrowing, and run every study that the tables allow.

    Parameters
    ----------
    tables
        The loans, and whatever else there is.
    measures, discovery, premium
        The settings; None takes the defaults.
    on_files, advance
        Called with the input files' checksums, and with each share of the work that is done.

    Returns
    -------
    Study
        The measures and the estimates.

    Examples
    --------
    >>> import pandas as pd
    >>> from ewnn.interbank import LoanTable
    >>> loans = pd.DataFrame({"lender": ["A", "B"], "borrower": ["C", "D"], "rate": [1.0, 1.1]})
    >>> study = analyse(Tables(LoanTable(loans.assign(date="2024-03-01", amount=5))))
    >>> study.bank_days["aor_bp"].round().tolist()
    [-5.0, 5.0]
    """
    window = (measures or Measures()).window
    discovery, premium = discovery or Discovery(), premium or Premium()
    market = read_market(tables, premium.variables, discovery.conditions)
    on_files(market.source.files)
    advance(0.3)
    pairs = pair_days(market, window)
    days = bank_days(market, pairs, window)
    by_period = {each.adjective: features(market, days, each) for each in Frequency}
    advance(0.1)
    size, events, prices = None, None, None
    if "size" in market.variables:
        loans = loan_table(market, pairs, days, premium)
        size = size_premium(market, loans, premium)
        events = event_study(market, loans, premium) if market.events else None
    advance(0.25)
    if "cds" in market.variables:
        prices = price_discovery(market, days, discovery)
    advance(0.25)
    study = Study(market, market.named(days), by_period, prices, size, events, tables)
    return study.with_page(interbank_page)
