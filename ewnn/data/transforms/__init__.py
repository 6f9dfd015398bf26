"""Causal transforms: a value at period t depends on nothing after t.

Each takes a Calendar, then grids and numbers, and returns a grid. Formulas can call
exactly what is listed here.
"""

from collections.abc import Callable

from ewnn.data.panel import Grid
from ewnn.data.transforms import basic

TRANSFORMS: dict[str, Callable[..., Grid]] = {
    "lag": basic.lag,
    "growth": basic.growth,
    "diff": basic.diff,
    "log": basic.log,
    "abs": basic.absolute,
    "moving_average": basic.moving_average,
    "fill": basic.fill,
    "others_mean": basic.others_mean,
}
