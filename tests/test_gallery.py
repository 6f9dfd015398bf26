"""Every example of the manual's gallery runs, and draws its picture."""

import pytest
from matplotlib.image import imread

from scripts import gallery

NEEDS = {
    "paper.png": "JSTdatasetR3.xlsx",
    "outlook.png": "WS_TC_csv_col.csv",
    "sweep.png": "JSTdatasetR3.xlsx",
}


def test_every_example_is_found():
    page = (gallery.DOCS / "gallery.md").read_text("utf-8")
    assert len(gallery.EXAMPLES) == page.count("\n## ")


@pytest.mark.parametrize("picture", gallery.EXAMPLES)
def test_an_example_draws_its_picture(picture, real_file, tmp_path, monkeypatch):
    if picture in NEEDS:
        real_file(NEEDS[picture])
    monkeypatch.chdir(tmp_path)
    assert imread(gallery.run(picture, "preset.seeds=2"))[..., :3].std() > 0.05
