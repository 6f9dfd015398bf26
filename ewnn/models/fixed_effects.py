# SHIM
from ewnn.models.regressions.fixed_effects import ConditionalLikelihood, FixedEffectsFit, FixedEffectsLogit  # noqa: F401
