"""The page that shows a run or a forecast of each target."""

from collections.abc import Callable
from typing import Any

from ewnn.briefing.pages.fan import fan_page
from ewnn.briefing.pages.run import report_page
from ewnn.report.blocks import Page
from ewnn.targets import EventOnset, Quantiles, Target


def page_of(target: Target) -> Callable[[Any], Page]:
    """For a job to attach to its result."""
    return {EventOnset.name: report_page, Quantiles.name: fan_page}[target.name]
