"""The one error that users are meant to see, and checks that raise it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Self


class _Settings(dict[str, str]):
    """Stands for `data` in a template. It holds the full names that are not `data.NAME`."""

    def __getattr__(self, name: str) -> str:
        return self.get(name, f"data.{name}")


class Message(str):
    """A sentence that keeps its facts as fields, so that no code has to read its wording.

    `{data.sheet}` stands for a setting, which a join or a list of events has under another name.

    >>> note = Message("Read the sheet {sheet!r} ({data.sheet}).", sheet="data.sheet")
    >>> note.facts, note.under({"sheet": "data.events.sheet"})
    ({'sheet': 'data.sheet'}, "Read the sheet 'data.sheet' (data.events.sheet).")
    """

    template: str
    facts: dict[str, Any]

    def __new__(
        cls, template: str, names: Mapping[str, str] | None = None, /, **facts: Any
    ) -> Self:
        shown = {name: under(fact, names) for name, fact in facts.items()} if names else facts
        message = super().__new__(cls, template.format(data=_Settings(names or {}), **shown))
        message.template, message.facts = template, facts
        return message

    def under(self, names: Mapping[str, str]) -> Self:
        """The same message, with these full names for the settings."""
        return type(self)(self.template, names, **self.facts)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


class Doubt(Message):
    """A note that is shown as a warning."""


def under(text: Any, names: Mapping[str, str]) -> Any:
    """A Message with these full names for its settings; anything else as it is."""
    return text.under(names) if isinstance(text, Message) else text


def setting(name: str) -> Message:
    """The full name of one of the `data.*` settings, as a fact for other messages."""
    return Message(f"{{data.{name}}}")


class EwnnError(ValueError):
    """Bad input. The message names the file, column or key at fault, and the remedy.

    It is a ValueError, and the only error that ewnn's functions raise on purpose.
    """

    @classmethod
    def of(cls, template: str, /, **facts: Any) -> Self:
        """An error whose message keeps its facts; see `Message`."""
        return cls(Message(template, **facts))

    @property
    def message(self) -> str:
        """The text, which is a `Message` if the error has facts."""
        return self.args[0]

    def under(self, names: Mapping[str, str]) -> Self:
        """The same error, with these full names for the settings that it mentions."""
        return type(self)(under(self.message, names))


@contextmanager
def renaming(names: Mapping[str, str]) -> Iterator[None]:
    """Errors raised within call the settings by these full names."""
    try:
        yield
    except EwnnError as error:
        raise error.under(names) from None


def listing(items: Iterable[Any], most: int = 8) -> str:
    """The first `most` items as text, or fewer if they are long, and the number of the others.

    >>> listing("abcde", most=2)
    'a, b and 3 more'
    """
    names = [str(item) for item in items]
    shown = [name if len(name) <= 100 else f"{name[:60]}…{name[-39:]}" for name in names[:most]]
    while len(shown) > 2 and len(", ".join(shown)) > 240:
        shown.pop()
    rest = f" and {len(names) - len(shown):,} more" if len(names) > len(shown) else ""
    return ", ".join(shown) + rest


def suggest(name: Any, known: Iterable[Any]) -> str:
    """A sentence offering the nearest known names, or else all of them.

    >>> suggest("lstn", ["logit", "lstm"])
    "Did you mean 'lstm'?"
    """
    folded = {str(item).casefold(): str(item) for item in known}
    near = get_close_matches(str(name).casefold(), folded, n=3 if len(str(name)) < 60 else 1)
    if near:
        return f"Did you mean {' or '.join(repr(folded[item]) for item in near)}?"
    return f"Choose from: {listing(folded.values(), 20)}."


def check_choice(key: str, value: Any, choices: Iterable[Any]) -> None:
    """Require one of `choices`."""
    choices = list(choices)
    if value not in choices:
        hint = suggest(value, choices)
        raise EwnnError.of("{key}={value} is not known. {hint}", key=key, value=value, hint=hint)


def check_flag(key: str, value: Any) -> None:
    """Require true or false."""
    if not isinstance(value, bool):
        raise EwnnError(f"{key} must be true or false, not {value!r}.")


def check_list(key: str, value: Any, least: int = 0, *, distinct: bool = True) -> None:
    """Require a list of at least `least` items, none of them twice if they must be `distinct`."""
    if not isinstance(value, list | tuple) or len(value) < least:
        raise EwnnError(f"{key} must be a list, as in {key}=[a,b], not {value!r}.")
    if distinct and (twice := [item for n, item in enumerate(value) if item in value[:n]]):
        raise EwnnError(f"{key} has {twice[0]} twice.")


def check_whole(key: str, value: Any, low: int = 1, high: int = 10**9) -> None:
    """Require a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        template = "{key} must be a whole number from {low} to {high:,}, not {value!r}."
        raise EwnnError.of(template, key=key, low=low, high=high, value=value)


def check_number(
    key: str, value: Any, low: float = 0.0, high: float = math.inf, *, closed: bool = False
) -> None:
    """Require low < value < high; `closed` admits the bounds too."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
        if low < number < high or (closed and number in (low, high)):
            return
    above = f"of at least {low:g}" if closed else f"above {low:g}"
    below = f" and {'at most' if closed else 'below'} {high:g}" if math.isfinite(high) else ""
    raise EwnnError(f"{key} must be a number {above}{below}, not {value!r}.")
