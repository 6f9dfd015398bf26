"""The manual's walk for a country that the BIS lacks."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from ewnn.data.downloads.inventory import DATA_SETS
from ewnn.data.sources import bis
from tests.report.undrawn import undrawn  # noqa: F401

PAGE = (Path(__file__).parents[2] / "docs/own-country.md").read_text("utf-8")


@pytest.mark.slow
def test_the_walk(cli, real_file, tmp_path):
    for file in (*DATA_SETS["bis"].every_file, *DATA_SETS["world"].every_file):
        real_file(file.on_disk() or file.name)
    columns = re.findall(r"\w+", re.search(r"^\| country .*", PAGE, re.MULTILINE)[0])
    figures = bis.load().to_frame().query("entity == 'FIN' and period >= '1995'")  # a stand-in
    figures = figures.assign(country="Iceland", quarter=figures["period"])[columns]
    blocks = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)).replace("\\\n", " ")
    lines, newest = {}, {}
    for _, command, *keys in map(shlex.split, blocks.splitlines()):
        given = figures if command == "predict" else figures[:-4]
        given.to_excel(tmp_path / "national.xlsx", index=False)
        folder = Path("outlook") if command == "train" else None
        folder = cli(command, *keys, folder=folder).folder
        origins = pd.read_csv(folder / "origins.csv")
        own = origins[origins["source"] == "User"]
        assert set(own["entity"]) == {"ISL"}
        newest[command] = own["last"].max()
        name = {"describe": "coverage", "cycle": "buffer_now", "screen": "signals_now"}
        lines[command] = pd.read_csv(folder / f"{name.get(command, 'latest')}.csv")
        lines[command] = lines[command].query("entity == 'ISL'").iloc[0]
    assert lines["cycle"][["gap", "guide", "index", "rate_in_force"]].notna().all()
    assert lines["cycle"]["rate"] >= 1
    assert 0 < lines["train"]["probability"] < 1
    assert int(newest["predict"]) == int(newest["train"]) + 1
    assert lines["predict"]["probability"] != lines["train"]["probability"]
    assert "own figures: bank_credit_change" in Path("outlook/report.html").read_text("utf-8")
