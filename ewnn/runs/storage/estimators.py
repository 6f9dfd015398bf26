"""scikit-learn's estimators as bytes through skops, which builds only the types it is allowed."""

from typing import Any

import numpy as np

# skops leaves the trees out because a damaged one can crash the process; here they are checked.
_TREE = "sklearn.tree._tree.Tree"
_BOOSTED_TREE = "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor"
_HARMLESS = {
    _TREE,
    _BOOSTED_TREE,
    "numpy.dtype",
    "sklearn.calibration._CalibratedClassifier",
    "sklearn.calibration._SigmoidCalibration",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
}


def to_bytes(estimator: Any) -> bytes:
    """A fitted estimator in skops' format."""
    from zipfile import ZIP_DEFLATED

    from skops import io

    return io.dumps(estimator, compression=ZIP_DEFLATED, compresslevel=1)


def foreign_names(data: bytes) -> set[str]:
    """The types and functions in it that need the user's trust."""
    from skops import io

    return set(io.get_untrusted_types(data=data)) - _HARMLESS


def from_bytes(data: bytes, trusted: set[str]) -> Any:
    """The reverse of `to_bytes`."""
    from skops import io

    estimator = io.loads(data, trusted=sorted(trusted | _HARMLESS))
    _check_trees(estimator, 0, set())
    return estimator


def _check_trees(part: Any, width: int, seen: set[int]) -> None:
    """`width` is the number of inputs of the estimator that `part` belongs to."""
    kind = f"{type(part).__module__}.{type(part).__name__}"
    if kind == _TREE:
        inner = part.children_left != -1
        _check_nodes(inner, part.children_left, part.children_right, part.feature, width)
    elif kind == _BOOSTED_TREE:
        nodes = part.nodes
        inner = nodes["is_leaf"] == 0
        _check_nodes(inner, nodes["left"], nodes["right"], nodes["feature_idx"], width)
    elif id(part) not in seen:
        seen.add(id(part))
        attributes = getattr(part, "__dict__", {}) if kind.startswith("sklearn.") else {}
        for item in (*_items(part), *attributes.values()):
            _check_trees(item, attributes.get("n_features_in_", width), seen)


def _items(part: Any) -> list[Any]:
    if isinstance(part, np.ndarray):
        return list(part.flat) if part.dtype == object else []
    if isinstance(part, dict):
        return list(part.values())
    return list(part) if isinstance(part, list | tuple) else []


def _check_nodes(inner: Any, left: Any, right: Any, feature: Any, width: int) -> None:
    place = np.arange(len(inner))
    leads_on = (np.minimum(left, right) > place) & (np.maximum(left, right) < len(inner))
    if not len(inner) or not (leads_on & (feature >= 0) & (feature < width))[inner].all():
        raise ValueError("the trees' nodes do not lead to leaves")
