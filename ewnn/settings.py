"""From the keys that users give to the objects that take them."""

import importlib
import inspect
import math
import pkgutil
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, ClassVar, NamedTuple, get_args, get_origin

from ewnn import errors
from ewnn.errors import EwnnError, suggest
from ewnn.moved import current_path

Flag = Annotated[bool, errors.check_flag]
Names = Annotated[Sequence[str], errors.check_list]


class Whole(NamedTuple):
    """Admits whole numbers from `low` to `high`."""

    low: int = 1
    high: int = 10**9

    def __call__(self, key: str, value: Any) -> None:
        errors.check_whole(key, value, *self)


class Number(NamedTuple):
    """Admits numbers between `low` and `high`, and if `closed` those two as well."""

    low: float = 0.0
    high: float = math.inf
    closed: bool = False

    def __call__(self, key: str, value: Any) -> None:
        errors.check_number(key, value, self.low, self.high, closed=self.closed)


class OneOf(NamedTuple):
    """Admits any of the `choices`."""

    choices: Iterable[Any]

    def __call__(self, key: str, value: Any) -> None:
        errors.check_choice(key, value, self.choices)


class Settings:
    """A dataclass whose fields say what they admit, as in `units: Annotated[int, Whole(1, 64)]`."""

    section: ClassVar[str]  # under which users type them, such as "model"

    def __post_init__(self) -> None:
        for item in fields(self):  # type: ignore[arg-type]
            if get_origin(item.type) is Annotated:
                (kind, check), value = get_args(item.type), getattr(self, item.name)
                if value is not None or NoneType not in get_args(kind):
                    check(f"{self.section}.{item.name}", value)


def as_list(setting: Any) -> list[Any]:
    """A setting that takes a list also takes a single item."""
    return list(setting) if isinstance(setting, list | tuple) else [setting]


def build(target: Callable[..., Any], settings: Any, section: str) -> Any:
    """Call `target` with the keys under `section`, refusing any that it does not take."""
    if not isinstance(settings, Mapping):
        raise EwnnError(f"{section} is a section. Set its keys, as in {section}.KEY=VALUE.")
    known = inspect.signature(target).parameters
    if unknown := [key for key in settings if key not in known]:
        raise EwnnError(f"There is no key {section}.{unknown[0]}. {suggest(unknown[0], known)}")
    return target(**settings)


def path_of(named: Any) -> str:
    """The dotted path under which a class or a function is imported."""
    return f"{named.__module__}.{named.__qualname__}"


class NotImportableError(EwnnError):
    """A class or function that the settings or a saved model name cannot be found."""


def look_for_code_in(folders: Iterable[Path]) -> None:
    """Let `import` find a user's files. They come last, so they cannot hide a library."""
    sys.path.extend(str(folder) for folder in folders if str(folder) not in sys.path)


def imported(path: str) -> Any:
    """The class or function with this dotted path, which may lie in the working folder."""
    if not str(path).startswith("ewnn."):
        look_for_code_in([Path.cwd()])
        importlib.invalidate_caches()
    try:
        return pkgutil.resolve_name(current_path(str(path)))
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        if str(path).startswith("__main__."):
            remedy = "It was defined in a script or a notebook, so define it there again first."
        else:
            remedy = "Install its package, or work in the folder that holds its file."
        raise NotImportableError(f"{path} cannot be imported ({error}). {remedy}") from error
