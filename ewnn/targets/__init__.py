"""What a model is asked to foresee: an event, or the quantiles of a series."""

from ewnn.targets.base import Backtest, Fitted, Target
from ewnn.targets.event import EVENT, EventOnset
from ewnn.targets.quantiles import Quantiles
