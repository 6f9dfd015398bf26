"""Every model in conf/model, small enough to fit in a moment."""

from ewnn.composition import options
from ewnn.models.catalog import Catalog

_SMALL = {"epochs": 5, "seeds": 2, "trees": 8, "indicator": "driver"}


def named(name, **settings):
    return Catalog().model({"name": name, **settings})


def quick(name, **settings):
    small = {key: value for key, value in _SMALL.items() if key in Catalog().config(name)}
    if name == "blend":
        small["members"] = [quick("logit"), quick("extra_trees"), quick("lstm")]
    return named(name, **small | settings)


_EVERY = {name: quick(name) for name in options("model")}
FAN_MODELS = {name: model for name, model in _EVERY.items() if "quantiles" in model.learns}
MODELS = {name: model for name, model in _EVERY.items() if "event" in model.learns}
MODELS["scobit"] = quick("logit", link="scobit")
