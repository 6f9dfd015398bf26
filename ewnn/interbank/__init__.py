"""Stress signals from overnight loans: Articles III and IV of Tölö's thesis.

study = analyse(Tables(LoanTable(loans), cds=CdsTable(quotes)))
"""

from ewnn.interbank.analysis import analyse
from ewnn.interbank.settings import (
    BankTable,
    CdsTable,
    Discovery,
    EventTable,
    LoanTable,
    MarketTable,
    Measures,
    PaymentTable,
    Premium,
    Tables,
)
from ewnn.interbank.simulation import Simulation
from ewnn.interbank.study import Study
