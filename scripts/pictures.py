"""Takes the manual's pictures of reports: `python -m scripts.pictures`.

It needs the files of `data=world`, and Chromium or Chrome.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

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


def main() -> None:
    """Write report.png, the first screen; card.png, the card of the top line; and outlook.png."""
    if browser_program() is None:
        sys.exit("The pictures need Chromium or Chrome on the PATH.")
    run = ewnn.train(dataset="world")
    run.figures["outlook"].savefig(DOCS / "outlook.png", dpi=200)
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        ewnn.save(run, folder)
        report = Path(folder, "report.html").as_uri()
        card = f"{report}#{card_address(run.latest['entity'][0])}"
        for name, address in (("report", report), ("card", card)):
            screen = browser.new_page(
                viewport={"width": 1280, "height": 800}, device_scale_factor=1.5, offline=True
            )
            screen.goto(address)
            screen.screenshot(path=DOCS / f"{name}.png")


if __name__ == "__main__":
    main()
