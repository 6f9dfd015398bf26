"""Early warning of banking crises and bank failures.

The names here are the public API. Everything in the subpackages may change.
"""

from typing import TYPE_CHECKING, Any

from ewnn._version import __version__
from ewnn.errors import EwnnError

if TYPE_CHECKING:
    from ewnn.api import (
        arrays,
        compare,
        cycle,
        describe,
        evaluate,
        predict,
        save,
        screen,
        shapley,
        train,
        tune,
    )
    from ewnn.jobs.classifier import Classifier

__all__ = [
    "Classifier",
    "EwnnError",
    "__version__",
    "arrays",
    "compare",
    "cycle",
    "describe",
    "evaluate",
    "predict",
    "save",
    "screen",
    "shapley",
    "train",
    "tune",
]


def __getattr__(name: str) -> Any:
    """The API loads on first use, so that `ewnn --help` is instant."""
    if name not in __all__:
        raise AttributeError(f"module 'ewnn' has no attribute {name!r}")
    if name == "Classifier":  # only it needs scikit-learn, which is slow to import
        from ewnn.jobs.classifier import Classifier

        return Classifier
    from ewnn import api

    return getattr(api, name)


def __dir__() -> list[str]:
    """So that a notebook completes the names that have not loaded yet."""
    return sorted({*globals(), *__all__})
