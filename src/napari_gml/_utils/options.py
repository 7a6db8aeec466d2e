"""What a setting is: a dataclass field with a label, a unit, help text and allowed values."""

import math
import numbers
import types
import typing
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any

from napari_gml.errors import InputError


@dataclass(frozen=True)
class Option:
    """One setting, as the forms, the command line and the report show it.

    Attributes
    ----------
    name, kind, default
        Its field, which also names its flag; bool, int, float or str; and its default, where None
        means "taken from the recording" or "not used".
    label, help, unit
        A few words for a form, a sentence for the tooltip and the manual, and a unit such as "ms".
    low, high, choices
        The range of a number, with both ends; the only values of a text, if there are any.
    advanced
        Whether the dock folds it away.
    """

    name: str
    kind: type
    default: Any
    label: str
    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    advanced: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def checked(self, value: Any) -> Any:
        """``value`` as this setting's type, or an error that says what is allowed."""
        if value is None and self.default is None:
            return None
        accepted: Any = {int: numbers.Integral, float: numbers.Real}.get(self.kind, self.kind)
        if not isinstance(value, accepted) or (isinstance(value, bool) and self.kind is not bool):
            wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
            raise self._refusal(value, wanted[self.kind])
        if self.choices and value not in self.choices:
            raise self._refusal(value, "one of " + ", ".join(self.choices))
        if self.kind in (int, float) and not self.low <= value <= self.high:
            raise self._refusal(value, f"from {self.low:g} to {self.high:g} {self.unit}".strip())
        return self.kind(value)

    def _refusal(self, value: Any, wanted: str) -> InputError:
        return InputError(f"{self.label} ({self.flag}) is {value!r}; it must be {wanted}.")


def option(default: Any, label: str, help: str, **details: Any) -> Any:
    """Declare a setting, as a field of a `Group`.

    Parameters
    ----------
    default, label, help
        As in `Option`. The setting's name and kind come from the field and its annotation.
    **details
        The optional fields of `Option`, such as ``unit`` and ``low``.
    """
    return field(default=default, metadata={"label": label, "help": help, **details})


@cache
def options_of(group: type) -> tuple[Option, ...]:
    """The settings of one group, in the order declared.

    Parameters
    ----------
    group
        A subclass of `Group`, and not an instance of one.
    """
    hints = typing.get_type_hints(group)
    return tuple(
        Option(item.name, _plain_type(hints[item.name]), item.default, **item.metadata)
        for item in fields(group)
    )


def _plain_type(hint: Any) -> type:
    return typing.get_args(hint)[0] if isinstance(hint, types.UnionType) else hint


@dataclass(frozen=True)
class Group:
    """The settings of one step. Values are checked when it is made.

    A subclass is a frozen dataclass whose fields are all declared with `option`. A value that does
    not fit raises `InputError`.
    """

    def __post_init__(self) -> None:
        group: type = type(self)
        for item in options_of(group):
            object.__setattr__(self, item.name, item.checked(getattr(self, item.name)))
