"""Takes the manual's pictures of reports: `python -m scripts.pictures [TOPIC ...]`.

It needs the files of `data=world`, `bis` and `fdic`, and Chromium or Chrome.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, sync_playwright

import ewnn
from ewnn.report.listing import card_address

DOCS = Path(__file__).parents[1] / "docs"


def browser_program() -> str | None:
    """The path of an installed Chromium or Chrome."""
    return shutil.which("chromium") or shutil.which("google-chrome")


@contextmanager
def chromium() -> Iterator[Browser]:
    """A browser without a window."""
    with sync_playwright() as playwright:
        quiet = ["--no-sandbox", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=browser_program(), args=quiet)


def _screens(result: Any, **places: str) -> None:
    """A picture of the result's report at each place, under that name."""
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        ewnn.save(result, folder)
        for name, place in places.items():
            screen = browser.new_page(
                viewport={"width": 1280, "height": 800}, device_scale_factor=1.5, offline=True
            )
            screen.goto(f"{Path(folder, 'report.html').as_uri()}#{place}")
            screen.wait_for_selector("#entities th button", state="attached")
            screen.screenshot(path=DOCS / f"{name.replace('_', '-')}.png")


def world() -> None:
    """The first screen, the card of the top line, and the outlook."""
    run = ewnn.train(dataset="world")
    run.figures["outlook"].savefig(DOCS / "outlook.png", dpi=200)
    _screens(run, report="", card=card_address(run.latest["entity"][0]))


def banks() -> None:
    """The failures to expect, and a stress test."""
    logit = ewnn.train(dataset="fdic", model="guided_logit")
    logit.figures["expected_events"].savefig(DOCS / "expected-failures.png", dpi=120)
    run = ewnn.train(dataset="fdic")
    _screens(ewnn.predict(run, scenario="fed_severely_adverse"), stress_test="")


def fans() -> None:
    """They come from the final fit, so one short test will do."""
    validation = {"name": "sequential", "test_start": 2023, "test_end": 2023}
    for name, dataset, floor in (("capital", "fdic", 5), ("growth", "bis", 0)):
        target = {"name": "quantiles", "floor": floor}
        run = ewnn.train(dataset=dataset, target=target, validation=validation)
        run.figures["fan"].savefig(DOCS / f"{name}-at-risk.png", dpi=130)


TOPICS = {topic.__name__: topic for topic in (world, banks, fans)}


def main(wanted: Sequence[str]) -> None:
    """Take the pictures of the topics named, or of all."""
    if browser_program() is None:
        sys.exit("The pictures need Chromium or Chrome on the PATH.")
    if not TOPICS.keys() >= set(wanted):
        sys.exit(f"The topics are {', '.join(TOPICS)}.")
    for name in wanted or TOPICS:
        TOPICS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
