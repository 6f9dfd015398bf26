"""Stress signals from overnight loans: Articles III and IV of Tölö's thesis.

study = analyse(Tables(LoanTable(loans), cds=CdsTable(quotes)))
"""

from ewnn.interbank.discovery import Discovery
from ewnn.interbank.measures import Measures
from ewnn.interbank.premium import Premium
from ewnn.interbank.simulation import Simulation
from ewnn.interbank.study import Study, analyse
from ewnn.interbank.tables import BankTable, CdsTable, EventTable, LoanTable, MarketTable, Tables

__all__ = [
    "BankTable",
    "CdsTable",
    "Discovery",
    "EventTable",
    "LoanTable",
    "MarketTable",
    "Measures",
    "Premium",
    "Simulation",
    "Study",
    "Tables",
    "analyse",
]
