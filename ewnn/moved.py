"""Classes that have moved since a release. Its saved models and config.yaml files name them."""

MOVED = {
    "ewnn.models.fixed_effects.FixedEffectsFit": (
        "ewnn.models.regressions.fixed_effects.FixedEffectsFit"
    ),
    "ewnn.models.fixed_effects.FixedEffectsLogit": (
        "ewnn.models.regressions.fixed_effects.FixedEffectsLogit"
    ),
}


def current_path(path: str) -> str:
    """Where the class that an earlier release had at this dotted path lies now."""
    return MOVED.get(path, path)
