"""The manual's walk through two quarters, run as it is written."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

PAGE = (Path(__file__).parents[2] / "docs/quarterly.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_two_successive_quarters(cli):
    outcomes = []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
        if language == "python":
            exec(block, {})
            continue
        for program, *words in map(shlex.split, block.replace("\\\n", " ").splitlines()):
            if program == "mv":
                shutil.move(*words)
            else:
                folder = Path(words.pop().removeprefix("hydra.run.dir=")).absolute()
                outcomes.append(cli(*words, "report.console=short", folder=folder))

    lists = [pd.read_csv(own.folder / "latest.csv", index_col="entity") for own in outcomes]
    assert [own["period"].max() for own in lists] == ["2009Q4", "2010Q1", "2010Q2"]
    reports = pd.concat(map(pd.read_csv, Path("reports").iterdir()))
    failed = reports[reports["failed"] == 1].set_index("bank")["quarter"]
    for quarters, outcome in enumerate(outcomes[1:], 1):
        before, now, date = lists[quarters - 1], lists[quarters], f"2010Q{quarters}"
        now = now[now["period"] == date]
        assert_allclose(now["previous_probability"], before["probability"][now.index])
        assert ((now["status"] == "new") == (now["signal"] & ~before["signal"][now.index])).all()
        departed = pd.read_csv(outcome.folder / "departed.csv", index_col="entity")
        assert set(departed.query(f"period == '{date}'").index) == set(failed.index[failed == date])
        first = pd.read_csv(outcome.folder / "monitoring.csv").iloc[0]
        came = failed.between("2010Q1", date).sum()
        assert (first["period"], first["steps"], first["actual"]) == ("2009Q4", quarters, came)
        said = " ".join(outcome.out.split())
        assert "Since last quarter:" in said
        assert "refit" in said.lower()
    assert came > 0
