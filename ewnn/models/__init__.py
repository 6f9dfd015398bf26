"""Models. Each fits all folds of a sample; heavy libraries load only when one is fitted."""

from ewnn.models.base import Fit, Model, Runtime
from ewnn.models.blend import Blend
from ewnn.models.fans import FanFit
from ewnn.models.guidance import GuidedLogit
from ewnn.models.neural import Network
from ewnn.models.regressions.binary_choice import BinaryChoice, LassoLogit, Signal, StepwiseLogit
from ewnn.models.regressions.quantiles import QuantileRegression
from ewnn.models.trees import Boosting, ExtraTrees
