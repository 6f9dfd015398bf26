"""One made-up panel of banks, in the layouts of vendors and supervisors."""

import csv
import io

from tests.data.sources.layouts import written

BANKS, TICKERS = ["Norvik", "Ostmark", "Sundby"], ["NRV", "OSM", "SDB"]
YEARS, ITEMS = [2015, 2016, 2017, 2018], ["Loans", "Deposits"]


def figure(bank, year, item):
    """A value that no other cell has. `bank` is a place in BANKS."""
    return 1000.5 * (bank + 1) + 100 * ITEMS.index(item) + year - 2000


def expected(names=BANKS, period=str):
    return {
        (name, period(year), item): figure(bank, year, item)
        for bank, name in enumerate(names)
        for year in YEARS
        for item in ITEMS
    }


def text(rows, sign=","):
    csv.writer(buffer := io.StringIO(), delimiter=sign).writerows(rows)
    return buffer.getvalue()


def saved(folder, tables):
    """Each table as a CSV file under its name. Returns the path that reads them all."""
    for name, rows in tables.items():
        written(folder / f"{name}.csv", text(rows))
    return folder


def upright(**extra):
    """A row for each bank and year. `extra` columns are functions of the two."""
    return [["Bank", "Year", *extra, *ITEMS]] + [
        [name, year, *(column(bank, year) for column in extra.values())]
        + [figure(bank, year, item) for item in ITEMS]
        for bank, name in enumerate(BANKS)
        for year in YEARS
    ]


def years_in_headers(header=lambda item, year: f"{item} {year}"):
    pairs = [(year, item) for item in ITEMS for year in YEARS[::-1]]
    return [["Company name", *(header(item, year) for year, item in pairs)]] + [
        [name, *(figure(bank, *pair) for pair in pairs)] for bank, name in enumerate(BANKS)
    ]


def statements(corner="Item", heads=BANKS, items=ITEMS):
    """A table for each year, with banks across and items down."""
    return {
        f"filing_{year}": [[corner, *heads]]
        + [
            [shown, *(figure(bank, year, item) for bank in range(3))]
            for shown, item in zip(items, ITEMS, strict=True)
        ]
        for year in YEARS
    }


def captioned(caption, banks=range(3)):
    """Years down, and a ticker in each header."""
    pairs = [(bank, item) for bank in banks for item in ITEMS]
    return [["Date", *(caption.format(item, TICKERS[bank]) for bank, item in pairs)]] + [
        [year, *(figure(bank, year, item) for bank, item in pairs)] for year in YEARS
    ]


def file_per_bank(caption="{} ({} SS Equity)"):
    return {f"export{bank}": captioned(caption, [bank]) for bank in range(3)}


def flag_pairs(flag="p", *, flag_first=True, repeated=False):
    """Each year stands over two cells. Ostmark's loans of 2016 are flagged."""
    rows = [
        ["Bank", "Item", *(cell for year in YEARS for cell in (year, year if repeated else ""))]
    ]
    for bank, name in enumerate(BANKS):
        for item in ITEMS:
            rows.append([name, item])
            for year in YEARS:
                mark = flag if (bank, year, item) == (1, 2016, "Loans") else ""
                rows[-1] += [mark, figure(bank, year, item)][:: 1 if flag_first else -1]
    return rows
