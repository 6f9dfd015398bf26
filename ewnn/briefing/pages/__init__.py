"""The pages. Each draws the figures that it is handed, and computes none."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name not in ("report_page", "summary_page"):
        raise AttributeError(name)
    return getattr(import_module("ewnn.briefing.pages.run"), name)
