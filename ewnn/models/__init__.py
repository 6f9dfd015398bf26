"""Models. Each fits all folds of a sample; heavy libraries load only when one is fitted."""

from ewnn.models.base import Fit, Model, Runtime
from ewnn.models.binary_choice import BinaryChoice
from ewnn.models.blend import Blend
from ewnn.models.catalog import named
from ewnn.models.lasso import LassoLogit
from ewnn.models.neural.network import Network
from ewnn.models.signal import Signal
from ewnn.models.stepwise import StepwiseLogit
from ewnn.models.trees import Boosting, ExtraTrees

__all__ = [
    "BinaryChoice",
    "Blend",
    "Boosting",
    "ExtraTrees",
    "Fit",
    "LassoLogit",
    "Model",
    "Network",
    "Runtime",
    "Signal",
    "StepwiseLogit",
    "named",
]
