"""Where the classes are that saved models and config.yaml files of earlier releases name.

A class that moves leaves its old path here.
"""

MOVED = {
    # Format versions 1 and 2 filed these under short names.
    "architecture": "ewnn.models.training.fused.layout.Architecture",
    "blend": "ewnn.models.blend.BlendFit",
    "forecaster": "ewnn.runs.forecaster.Forecaster",
    "horizon": "ewnn.data.labels.Horizon",
    "inputs": "ewnn.models.inputs.Inputs",
    "linear": "ewnn.models.linear.LinearFit",
    "network": "ewnn.models.training.base.NetworkFit",
    "regression": "ewnn.models.base.Regression",
    "trees": "ewnn.models.trees.TreesFit",
    # Release 2
    "ewnn.models.adapters.copies.ModuleFit": "ewnn.models.training.base.ModuleFit",
    "ewnn.models.adapters.estimators.EstimatorFit": "ewnn.models.own.EstimatorFit",
    "ewnn.models.guided_logit.GuidedFit": "ewnn.models.guidance.GuidedFit",
    "ewnn.models.guided_logit.GuidedLogit": "ewnn.models.guidance.GuidedLogit",
    "ewnn.models.tcn.TCN": "ewnn.networks.TCN",
    "ewnn.models.fixed_effects.FixedEffectsFit": (
        "ewnn.models.regressions.fixed_effects.FixedEffectsFit"
    ),
    "ewnn.models.fixed_effects.FixedEffectsLogit": (
        "ewnn.models.regressions.fixed_effects.FixedEffectsLogit"
    ),
    # Release 3
    "ewnn.models.training.head.Head": "ewnn.models.training.head.HazardHead",
}


def current_path(path: str) -> str:
    """Where the class that an earlier release had at this dotted path lies now."""
    return MOVED.get(path, path)
