from itertools import product
from urllib.parse import parse_qs, unquote, urlsplit

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ewnn.data.downloads.files import UnavailableError
from ewnn.data.sources import oecd
from ewnn.errors import EwnnError

FLOW = "OECD.SDD.STES,DSD_STES@DF_FINMARK,4.0"
DIMENSIONS = "REF_AREA,FREQ,MEASURE,UNIT_MEASURE,ACTIVITY,ADJUSTMENT,TRANSFORMATION,TIME_HORIZ"
HEADER = f"DATAFLOW,{DIMENSIONS},METHODOLOGY,TIME_PERIOD,OBS_VALUE,OBS_STATUS"
INVENTED = {
    ("SHARE", "IX"): lambda year: 1.5 ** (year - 1980),
    ("SHARE", "GR"): lambda year: 50,
    ("IRLT", "PA"): lambda year: 5.25,
    ("IR3TIB", "PA"): lambda year: -0.5,
}


def oecd_api(path):
    """SDMX: a key has a place for each dimension, which is empty for all or lists codes."""
    address = urlsplit(path)
    flow, _, key = unquote(address.path).removeprefix("/public/rest/data/").partition("/")
    if flow != FLOW or len(key.split(".")) != 9:
        return 422, b"Not enough key values in query"
    if parse_qs(address.query).get("format") != ["csvfile"]:
        return b"<message:GenericData/>"
    lines = [HEADER]
    for area, frequency, measure in product(("FIN", "EA20"), "AM", INVENTED):
        series = [area, frequency, *measure, "_Z", "_Z", "_Z", "_Z", "N"]
        pairs = zip(key.split("."), series, strict=True)
        if all(not wanted or code in wanted.split("+") for wanted, code in pairs):
            for year in range(2000, 1979, -1):
                period = year if frequency == "A" else f"{year}-01"
                cells = ["OECD.SDD.STES:DSD_STES@DF_FINMARK(4.0)", *series, period]
                lines.append(",".join(map(str, [*cells, INVENTED[measure](year), "A"])))
    return "\n".join(lines).encode()


def test_the_api_gives_annual_series_of_countries(publisher):
    url = publisher(oecd_api)
    shares = oecd.read(oecd.SHARES_FILE.locate(url), oecd.SHARES)["share_price"]
    assert list(shares) == ["FIN"]
    assert_allclose(shares.loc[[1980, 1982], "FIN"], [1, 2.25])
    rates = oecd.read(oecd.RATES_FILE.locate(url), oecd.RATES)
    assert_allclose(rates["long_rate"] - rates["short_rate"], [[5.75]] * 21)


@pytest.mark.parametrize("answer", [(404, b"NoResultsFound"), HEADER.encode(), b"<html/>"])
def test_a_bad_answer_leaves_no_file(publisher, answer):
    with pytest.raises(UnavailableError, match=r"oecd_share_prices\.csv could not be downloaded"):
        oecd.SHARES_FILE.locate(publisher(lambda path: answer))
    assert oecd.SHARES_FILE.on_disk() is None


def test_a_file_with_labels_and_other_frequencies_is_read(tmp_path):
    path = tmp_path / "shares.csv"
    path.write_text(
        "STRUCTURE,REF_AREA,Reference area,FREQ,MEASURE,Measure,UNIT_MEASURE,Unit of measure,"
        "TIME_PERIOD,Time period,OBS_VALUE,Observation value\n"
        "DATAFLOW,KOR,Korea,A,SHARE,Share prices,IX,Index,2020,,110.5,\n"
        "DATAFLOW,KOR,Korea,A,SHARE,Share prices,IX,Index,2021,,,\n"
        "DATAFLOW,KOR,Korea,Q,SHARE,Share prices,IX,Index,2020-Q1,,99,\n"
    )
    assert oecd.read(path, oecd.SHARES)["share_price"].to_dict() == {"KOR": {2020: 110.5}}


def test_an_export_of_another_unit_is_refused(tmp_path):
    def read(unit):
        lines = [["Financial market"], ["Measure: Share prices"], [f"Unit of measure: {unit}"], []]
        lines += [["Time period", 2019, 2020, 2021], ["Reference area"], ["Korea", 1.5, 2.5, 3.5]]
        lines += [["Euro area (20 countries)", 7.5, 8.5, 9.5]]
        sheet = pd.DataFrame([line + [None] * (4 - len(line)) for line in lines])
        sheet.to_excel(tmp_path / "shares.xlsx", header=False, index=False)
        return oecd.read(tmp_path / "shares.xlsx", oecd.SHARES)["share_price"]

    assert read("Index, 2015").to_dict() == {"KOR": {2019: 1.5, 2020: 2.5, 2021: 3.5}}
    with pytest.raises(EwnnError, match="must hold the annual series 'Share prices'"):
        read("Growth rate")


def test_every_country_of_the_published_exports_is_found(real_file):
    shares = oecd.read(real_file("oecd_share_prices.xlsx"), oecd.SHARES)["share_price"]
    assert shares.shape[1] == 46
    assert_allclose(shares.loc[2015], 100, atol=0.01)  # the index's base
    rates = oecd.read(real_file("oecd_interest_rates.xlsx"), oecd.RATES)
    assert [table.shape[1] for table in rates.values()] == [46, 44]
