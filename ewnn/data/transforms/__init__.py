"""Causal transforms: a value at period t depends on nothing after t.

Each takes a Calendar, then grids and numbers, and returns a grid. Formulas can call
exactly what is listed here, and each is listed by whether it looks at other entities.
"""

from collections.abc import Callable

from ewnn.data.panel import Grid
from ewnn.data.transforms import basic, trend

_WITHIN_ENTITY: dict[str, Callable[..., Grid]] = {
    "lag": basic.lag,
    "growth": basic.growth,
    "diff": basic.diff,
    "log": basic.log,
    "abs": basic.absolute,
    "moving_average": basic.moving_average,
    "fill": basic.fill,
    "annualised": basic.annualised,
    "trailing_year": basic.trailing_year,
    "hp_trend": trend.hp_trend,
    "hp_gap": trend.hp_gap,
    "hp_relative_gap": trend.hp_relative_gap,
    "cycle_smoothing": trend.cycle_smoothing,
    "cycle_gap": trend.cycle_gap,
    "cycle_relative_gap": trend.cycle_relative_gap,
    "average_gap": basic.average_gap,
    "moving_average_gap": basic.moving_average_gap,
    "zscore": basic.zscore,
    "kauko1": basic.kauko1,
    "kauko2": basic.kauko2,
    "above": basic.above,
    "both": basic.both,
    "either": basic.either,
}
# Their results depend on which entities a panel holds, so `predict` warns when those change.
ACROSS_ENTITIES: dict[str, Callable[..., Grid]] = {
    "others_mean": basic.others_mean,
    "others_median": basic.others_median,
    "past_percentile": basic.past_percentile,
}
TRANSFORMS = _WITHIN_ENTITY | ACROSS_ENTITIES
