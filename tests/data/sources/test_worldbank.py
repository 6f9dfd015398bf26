# ruff: noqa: F811
import json
from urllib.parse import parse_qs, urlsplit

import pytest
from numpy.testing import assert_allclose

from ewnn.data.downloads.files import UnavailableError
from ewnn.data.sources import worldbank
from ewnn.errors import EwnnError
from tests.data.sources.waits import waits  # noqa: F401

YEARS = range(1980, 2001)
AREAS = {"FI": "FIN", "UA": "UKR", "NA": "NAM", "XC": "EMU", "XD": "", "XM": ""}


def value(area, year):
    """Invented. Ukraine's series start late."""
    return None if area == "UA" and year < 1992 else 20 + 0.5 * (year - 1980)


def world_bank_api(path, most=50):
    """Version 2 of the Indicators API: XML unless asked otherwise, in pages, newest year first."""
    address = urlsplit(path)
    query = {key: values[0] for key, values in parse_qs(address.query).items()}
    folder, _, code = address.path.rpartition("/")
    if query.get("format") != "json":
        return b"<wb:data/>"
    if folder != "/v2/country/all/indicator" or code not in worldbank.INDICATORS.values():
        return b'[{"message": [{"id": "120", "key": "Invalid value", "value": "Not valid"}]}]'
    records = [
        {
            "indicator": {"id": code, "value": "A title"},
            "country": {"id": area, "value": "A name"},
            "countryiso3code": iso,
            "date": str(year),
            "value": value(area, year),
            "unit": "",
            "obs_status": "",
            "decimal": 1,
        }
        for area, iso in AREAS.items()
        for year in reversed(YEARS)
    ]
    size, page = min(int(query.get("per_page", 50)), most), int(query.get("page", 1))
    about = {"page": page, "pages": -(-len(records) // size), "total": len(records)}
    return json.dumps([about | {"per_page": size}, records[(page - 1) * size :][:size]]).encode()


def test_every_page_is_downloaded_and_groups_are_left_out(publisher):
    found = worldbank.read(worldbank.FILE.locate(publisher(world_bank_api)))
    for table in found.values():
        assert list(table) == ["FIN", "NAM", "UKR"]
        assert_allclose(table["FIN"], [value("FI", year) for year in YEARS])
        assert table["UKR"].first_valid_index() == 1992


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda path: world_bank_api(path.replace("/v2", "/v3")), "answered 'Not valid'"),
        (lambda path: b'[{"page": 0, "pages": 0, "total": 0}, null]', "holds no values"),
        (lambda path: b"<html>Down for maintenance</html>", "not JSON"),
    ],
)
def test_without_a_good_answer_no_file_is_left(publisher, answer, message):
    with pytest.raises(UnavailableError, match=f"{message}.*databank"):
        worldbank.FILE.locate(publisher(answer))
    assert worldbank.FILE.on_disk() is None


@pytest.mark.parametrize("fault", [(400, b"Bad request"), b"<?xml version='1.0'?><wb:error/>"])
def test_a_passing_fault_costs_only_its_page_another_request(publisher, waits, fault):
    asked = []

    def answer(path):
        asked.append(path)
        return fault if len(asked) in (5, 6) else world_bank_api(path)

    found = worldbank.read(worldbank.FILE.locate(publisher(answer)))
    assert [table.count().sum() for table in found.values()] == [51] * 3
    assert (len(asked), waits) == (9 + 2, [1, 4])


def test_a_byte_order_mark_is_read(publisher):
    headers = {"Content-Type": "application/json;charset=utf-8"}
    url = publisher(lambda path: (200, b"\xef\xbb\xbf" + world_bank_api(path), headers))
    assert len(worldbank.read(worldbank.FILE.locate(url))) == 3


@pytest.mark.parametrize(
    "fault",
    [
        lambda path: (400, b""),
        lambda path: world_bank_api(path.replace("page=2", "page=9")),
        lambda path: world_bank_api(path.replace("page=2", "page=1")),
        lambda path: world_bank_api(path, most=40),
    ],
)
def test_a_page_that_stays_bad_leaves_the_rest_and_a_mark(publisher, fault):
    def answer(path):
        return (fault if "BN.CAB" in path and "page=2" in path else world_bank_api)(path)

    broken, sound = publisher(answer), publisher(world_bank_api)
    path = worldbank.FILE.locate(broken)
    assert worldbank.read(path)["inflation"].count().sum() == 51
    assert worldbank.read(path)["current_account"]["FIN"].count() == len(YEARS)
    assert worldbank.incomplete(path) == ["current_account"]

    whole = worldbank.FILE.refresh(sound).read_bytes()
    assert worldbank.incomplete(path) == []
    with pytest.raises(UnavailableError):
        worldbank.FILE.refresh(broken)
    assert path.read_bytes() == whole


def test_an_export_is_read_like_a_download(tmp_path):
    path = tmp_path / "wdi.csv"
    lines = ["Country Name,Country Code,Series Name,Series Code,1999 [YR1999],2000 [YR2000]"]
    lines += [
        f'"Korea, Rep.",KOR,A title,{code},..,1.500' for code in worldbank.INDICATORS.values()
    ]
    path.write_text("\n".join([*lines, ",,,,,", "Last Updated: 07/01/2026,,,,,"]))
    assert worldbank.read(path)["inflation"].to_dict() == {"KOR": {2000: 1.5}}
    path.write_text("\n".join(lines[:-1]))
    assert worldbank.incomplete(path) == ["inflation"]
    path.write_text("\n".join([*lines, lines[-1]]))
    with pytest.raises(EwnnError, match=r"wdi.csv must hold the annual series FP.CPI.TOTL.ZG"):
        worldbank.read(path)
