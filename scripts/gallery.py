"""Run the examples of docs/gallery.md, and keep their pictures: `python -m scripts.gallery`."""

import re
import shlex
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from ewnn.commands.cli import main
from ewnn.data.sources import demo

DOCS = Path(__file__).parents[1] / "docs"
_EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```\s+!\[.*?\]\(gallery/(.*?)\)", re.DOTALL)
EXAMPLES = {
    picture: (language, code)
    for language, code, picture in _EXAMPLE.findall((DOCS / "gallery.md").read_text("utf-8"))
}


def _write_spreadsheet() -> None:
    panel = demo.load()
    names = {"entity": "Country", "period": "Year", "tloans": "Credit", "hpnom": "House prices"}
    rows = panel.to_frame()[[*names]].rename(columns=names)
    rows["Crisis"] = panel.cover(panel.events)[panel.reporting()].astype(int)
    rows.to_excel("mine.xlsx", index=False)


def run(picture: str, *overrides: str) -> Path:
    """Run this picture's example in the working folder. `overrides` go to a shell command."""
    language, code = EXAMPLES[picture]
    if language == "sh":
        words = [word for word in shlex.split(code)[1:] if not word.startswith("launcher=")]
        main([*words, *overrides, "hydra.sweep.dir=sweep"])
        return Path("sweep/figures/comparison.png")
    if "mine.xlsx" in code:
        _write_spreadsheet()
    exec(code, {"__name__": "example"})
    return Path(picture)


if __name__ == "__main__":
    (DOCS / "gallery").mkdir(exist_ok=True)
    for name in EXAMPLES:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            shutil.copy(run(name), DOCS / "gallery" / name)
