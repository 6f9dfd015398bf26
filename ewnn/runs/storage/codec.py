"""Objects as JSON and plain arrays, and back.

ewnn's own classes need no entry here. Every `Fit` in the package can be stored, and so can any
other of its dataclasses that sets `storable: ClassVar[bool] = True`. They are filed under their
import path, so a class that moves leaves its old path in ewnn/moved.py. A user's objects are
filed as the name of their class and their attributes, and are built again only with their trust.
"""

import copyreg
import inspect
import math
import re
import sys
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import Field, dataclass, field, fields, is_dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.features import FeatureSet
from ewnn.data.labels import Horizon
from ewnn.models.base import Fit, Regression
from ewnn.models.inputs import Inputs
from ewnn.models.own import is_estimator
from ewnn.models.training.base import ModuleFit
from ewnn.models.training.fused.layout import Architecture
from ewnn.moved import current_path
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.storage import estimators
from ewnn.settings import imported, path_of
from ewnn.tables.periods import Frequency
from ewnn.tables.writing import plain

Arrays = dict[str, np.ndarray]

_PARTS = (Forecaster, Horizon, Inputs, Architecture, Regression)
_OWN = re.compile(r"ewnn(\.[a-zA-Z]\w*)+")
_KNOWN_LAYERS = re.compile(
    r"(torch\.nn\.modules\.[a-z]\w*|ewnn\.networks|ewnn\.models\.training\.head)\.[A-Z]\w*"
)
_COLLECTIONS: dict[str, Any] = {"list": list, "set": set, "pairs": dict, "ordered": OrderedDict}
_UNKNOWN = "it holds something that no model has"


class UnsavableError(TypeError):
    """The model holds something that only pickle could store."""


def _is_storable(cls: Any) -> bool:
    """Whether one of ewnn's own classes may be built from a file."""
    if not (isinstance(cls, type) and is_dataclass(cls)):
        return False
    return issubclass(cls, Fit) or cls in _PARTS or getattr(cls, "storable", False)


def _stored_fields(cls: Any, whole: bool) -> list[Field[Any]]:
    return [item for item in fields(cls) if item.init and (item.repr or whole)]


@dataclass
class Encoder:
    """Turns an object into JSON's types, and collects the arrays in it."""

    whole: bool = False  # also the fields marked repr=False, which a saved model does without
    arrays: Arrays = field(default_factory=dict)
    foreign: bool = False  # whether it has met an object of a class that is not ewnn's

    def encode(self, value: Any) -> Any:
        """`value` in JSON's types, with a key into `arrays` in place of each array."""
        match value:
            case Frequency():
                return {"frequency": value.value}
            case float() | np.floating() if not math.isfinite(value):
                return {"float": str(float(value))}
            case str() | int() | float() | np.number() | np.bool_() | None:
                return plain(value)
            case np.ndarray() if value.dtype.kind in "biuf":
                self.arrays[key := str(len(self.arrays))] = np.asarray(value, order="C")
                return {"array": key}
            case np.ndarray() if value.ndim == 1:
                return {"items": self.encode(tuple(value))}
            case pd.DataFrame():
                columns = {name: column.to_numpy() for name, column in value.items()}
                return {"table": self.encode(columns), "index": self.encode(value.index.to_numpy())}
            case FeatureSet():
                return {"features": plain(value.declaration())}
            case tuple():
                return [self.encode(item) for item in value]
        for tag, collection in _COLLECTIONS.items():
            if type(value) is collection:
                items = value.items() if isinstance(value, dict) else value
                return {tag: self.encode(tuple(items))}
        if is_dataclass(value) and not isinstance(value, type) and not is_estimator(value):
            return self._dataclass(value)
        self.foreign = True
        return self._of_torch(value) or self._object(value)

    def _dataclass(self, value: Any) -> Any:
        path = _importable_path(type(value))
        if not _OWN.fullmatch(path):
            self.foreign = True
        elif not _is_storable(type(value)):
            raise UnsavableError(f"it holds a {type(value).__name__}")
        saved = {}
        for name in (item.name for item in _stored_fields(value, self.whole)):
            if isinstance(value, Forecaster) and name == "data":  # a record, to be kept as text
                saved[name] = {"mapping": plain(value.data)}
            else:
                saved[name] = self.encode(getattr(value, name))
        return {"kind": path, "fields": saved}

    def _of_torch(self, value: Any) -> Any:
        if (torch := sys.modules.get("torch")) is None:
            return None
        if isinstance(value, torch.Tensor):
            is_parameter = isinstance(value, torch.nn.Parameter)
            return {"tensor": self.encode(value.numpy(force=True)), "parameter": is_parameter}
        if isinstance(value, torch.nn.Module):
            return self._module(value)
        if isinstance(value, torch.dtype):
            return {"dtype": str(value).removeprefix("torch.")}
        return {"device": "cpu"} if isinstance(value, torch.device) else None

    def _module(self, module: Any) -> Any:
        """As it is, or else as the call that made it and its weights."""
        from ewnn.models.training.modules import ORIGINS

        try:
            return self._object(module)
        except Exception:  # it holds a lambda, say, or has parametrised weights
            if module not in ORIGINS:
                raise
        source, *call = ORIGINS[module]
        content = (*call, dict(module.state_dict()))
        return {"made_by": _importable_path(source), "content": self.encode(content)}

    def _object(self, value: Any) -> Any:
        if isinstance(value, partial):
            return {"partial": self.encode((value.func, value.args, value.keywords))}
        if inspect.isclass(value) or inspect.isroutine(value):
            return {"name": _importable_path(value)}
        if is_estimator(value):
            return {"estimator": self.encode(np.frombuffer(estimators.to_bytes(value), np.uint8))}
        # How it describes itself to `copy`. Only a class and its attributes will do.
        make, arguments, state, items, pairs = (*value.__reduce_ex__(2), None, None, None)[:5]
        if make is not vars(copyreg)["__newobj__"] or len(arguments or ()) > 1 or items is not None:
            raise UnsavableError(f"it holds a {type(value).__name__}")
        content = (state, dict(pairs or ()))
        return {"object": _importable_path(type(value)), "content": self.encode(content)}


def _importable_path(named: Any) -> str:
    if isinstance(named, partial):
        raise UnsavableError("it was made by a partial function")
    for path in (path_of(named), f"{named.__module__}.{named.__name__}"):
        with suppress(ImportError, AttributeError, ValueError):
            # By name, since a notebook may have defined it again.
            if not inspect.ismethod(named) and path_of(resolve_name(path)) == path_of(named):
                return path
    raise UnsavableError(f"{named.__qualname__} is not defined at the top level of a file")


def foreign_names(value: Any, arrays: Arrays) -> set[str]:
    """All that decoding `value` would import and that needs the user's trust."""
    match value:
        case {"estimator": {"array": key}}:
            return estimators.foreign_names(arrays[key].tobytes())
        case {"kind": str(kind), "fields": dict(saved)}:
            names = foreign_names([*saved.values()], arrays)
            return names if _OWN.fullmatch(current_path(kind)) else {kind, *names}
        case {"object": str(path), "content": content}:
            names = foreign_names(content, arrays)
            return names if _KNOWN_LAYERS.fullmatch(current_path(path)) else {path, *names}
        case {"made_by": str(path), "content": content}:
            return {path, *foreign_names(content, arrays)}
        case {"name": str(path)}:
            return {path}
        case dict() if not value.keys() & {"mapping", "features"}:
            return foreign_names([*value.values()], arrays)
        case list():
            return set().union(*(foreign_names(item, arrays) for item in value))
    return set()


@dataclass
class Decoder:
    """The reverse of `Encoder`."""

    arrays: Arrays
    trusted: set[str]  # what it may import, besides what needs no trust
    whole: bool = False

    def decode(self, value: Any) -> Any:
        """The object that `value` describes."""
        match value:
            case str() | int() | float() | None:
                return value
            case list():
                return tuple(map(self.decode, value))
            case {"array": key}:
                return self.arrays[key]
            case {"float": str(text)}:
                return float(text)
            case {"items": list(items)}:
                return np.fromiter(self.decode(items), object, len(items))
            case {"table": columns, "index": index}:
                return pd.DataFrame(self.decode(columns), self.decode(index)).infer_objects()
            case {"features": declaration}:
                return FeatureSet.declared(**declaration)
            case {"frequency": periods}:
                return Frequency(periods)
            case {"mapping": dict(mapping)}:
                return mapping
            case {"kind": str(kind), "fields": dict(saved)}:
                return self._dataclass(current_path(kind), saved)
            case {"estimator": {"array": key}}:
                return estimators.from_bytes(self.arrays[key].tobytes(), self.trusted)
            case {"name": str(path)} if path in self.trusted:
                return imported(path)
            case {"object": str(path), "content": content}:
                return self._object(path, *self.decode(content))
            case {"made_by": str(path), "content": content} if path in self.trusted:
                from ewnn.models.training.modules import rebuilt

                return rebuilt(imported(path), *self.decode(content))
            case {"partial": list(call)}:
                function, arguments, keywords = self.decode(call)
                return partial(function, *arguments, **keywords)
            case {"tensor": _} | {"dtype": _} | {"device": _}:
                return self._of_torch(value)
        for tag, collection in _COLLECTIONS.items():
            if tag in value:
                return collection(self.decode(value[tag]))
        raise ValueError(_UNKNOWN)

    def _dataclass(self, path: str, saved: Mapping[str, Any]) -> Any:
        is_own = _OWN.fullmatch(path) and _is_storable(resolve_name(path))
        if not (is_own or path in self.trusted):
            raise ValueError(_UNKNOWN)
        cls = imported(path)
        if cls is ModuleFit and "epochs" in saved:
            return cls.from_state_dicts(**{name: self.decode(item) for name, item in saved.items()})
        if unknown := saved.keys() - {item.name for item in _stored_fields(cls, self.whole)}:
            raise ValueError(f"{cls.__name__} has no field {min(unknown)}")
        return cls(**{name: self.decode(item) for name, item in saved.items()})

    def _object(self, path: str, state: Any, pairs: dict[Any, Any]) -> Any:
        if path not in self.trusted:
            from torch.nn import Module

            path = current_path(path)
            if not (_KNOWN_LAYERS.fullmatch(path) and issubclass(resolve_name(path), Module)):
                raise ValueError(_UNKNOWN)
        cls = imported(path)
        result = cls.__new__(cls)
        if state and hasattr(cls, "__setstate__"):
            result.__setstate__(state)
        elif state:
            vars(result).update(state)
        for key, item in pairs.items():
            result[key] = item
        return result

    def _of_torch(self, value: Mapping[str, Any]) -> Any:
        import torch

        if "tensor" in value:
            tensor = torch.tensor(self.decode(value["tensor"]))
            return torch.nn.Parameter(tensor, False) if value["parameter"] else tensor
        if "device" in value:
            return torch.device("cpu")
        if not isinstance(dtype := vars(torch).get(value["dtype"]), torch.dtype):
            raise ValueError(_UNKNOWN)
        return dtype
