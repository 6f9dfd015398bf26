"""Causal transforms: a value at period t depends on nothing after t.

Each takes a Calendar, then grids and numbers, and returns a grid. Formulas can call
exactly what is listed here, and each is listed by whether it looks at other entities.
"""

from collections.abc import Callable

from ewnn.data.panel import Grid
from ewnn.data.transforms import basic, trend

_OF_FLOWS = (basic.annualised, basic.trailing_year)
# Their inputs are sums of the year to date, for which an earlier period's cannot stand in.
YEAR_TO_DATE = tuple(each.__name__ for each in _OF_FLOWS)
_WITHIN_ENTITY: list[Callable[..., Grid]] = [
    *(basic.lag, basic.growth, basic.diff, basic.log, basic.moving_average, basic.fill),
    *_OF_FLOWS,
    *(trend.hp_trend, trend.hp_gap, trend.hp_relative_gap),
    *(trend.cycle_smoothing, trend.cycle_gap, trend.cycle_relative_gap),
    *(basic.average_gap, basic.moving_average_gap, basic.zscore, basic.kauko1, basic.kauko2),
    basic.above,
]
# Their results depend on which entities a panel holds, so `predict` stops when those change.
ACROSS_ENTITIES: dict[str, Callable[..., Grid]] = {
    each.__name__: each for each in (basic.others_mean, basic.others_median, basic.past_percentile)
}
TRANSFORMS = {each.__name__: each for each in _WITHIN_ENTITY} | ACROSS_ENTITIES
TRANSFORMS["abs"] = basic.absolute
