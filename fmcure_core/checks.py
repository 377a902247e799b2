"""Checks of arguments, with messages that say what is allowed."""

from collections.abc import Collection
from numbers import Integral, Real


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def require_number(name: str, value: object, low: float, high: float, whole: bool = False) -> None:
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high:  # type: ignore[operator]
        kind, style = ("a whole number", ",.0f") if whole else ("a number", "g")
        hint = " That is text: write numbers like 2 or -0.5, without quotes." * isinstance(value, str)
        raise ValueError(f"{name} must be {kind} from {low:{style}} to {high:{style}}, not {value!r}.{hint}")
