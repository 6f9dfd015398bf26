"""Fits whose answers can be worked out by hand, and the text of their pages."""

from dataclasses import dataclass

import numpy as np

from ewnn.models import Fit
from ewnn.report.blocks import Chart, Directory, Table, Text, unfolded
from ewnn.runs.forecaster import Forecaster


@dataclass(frozen=True, eq=False, kw_only=True)
class Formula(Fit):
    """`members_of` turns windows into members x rows of probabilities."""

    members_of: object

    def _members(self, windows):
        return np.atleast_2d(self.members_of(windows))


@dataclass(frozen=True, eq=False, kw_only=True)
class ConstantHazard(Fit):
    """The hazard of every step is `scale` times the first feature's newest value."""

    steps: int = 8
    scale: float = 1.0

    def _members(self, windows):
        return self.term_structure(windows)[None, :, -1]

    def term_structure(self, windows, futures=None):
        return 1 - (1 - self.scale * windows[:, -1, :1]) ** np.arange(1, self.steps + 1)


def forecaster_of(sample, fit, threshold=0.1):
    settings = {"threshold": threshold, "source_settings": {}, "optimistic": ()}
    return Forecaster.of(sample, fit, name="known", **settings)


def text_of(blocks):
    """Paragraphs, and the titles, cells and notes of the tables and charts that are shown."""
    parts = []
    for block in unfolded(blocks):
        if isinstance(block, Text):
            parts.append(block.text)
        elif isinstance(block, Table) and block.limit:
            parts += [block.title, *map(" | ".join, block.cells()), block.footnote]
        elif isinstance(block, Chart):
            parts += [block.title, block.note]
    return "\n".join(parts)


def directory_of(page):
    return next(block for block in page.sections[0].blocks if isinstance(block, Directory))
