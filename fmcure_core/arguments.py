"""Checks of arguments, and how a message spells one: as Python takes it, or as the running command does."""

from collections.abc import Callable, Collection, Iterable
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any


def _as_in_python(name: str, value: object) -> str:
    return name if value is ... else f"{name}={value!r}"


#: A command sets its own way to spell a setting.
SPELLING = ContextVar[Callable[[str, object], str]]("spelling", default=_as_in_python)


def setting(name: str, value: object = ...) -> str:
    """Returns an argument for a message, such as frailty='none', or --frailty none in a shell."""
    return SPELLING.get()(name, value)


def as_list(given: Any) -> list[Any]:
    """Returns a list of what may be None, one value or several."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def first_few(items: Iterable[object], most: int) -> str:
    """Returns the items with commas between them, and dots in place of all but the first `most`."""
    texts = list(map(str, items))
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "..."])


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        allowed = listed if len(choices) == 1 else f"one of {listed}"
        raise ValueError(f"{setting(name)} must be {allowed}, not {value!r}.")


def require_number(name: str, value: object, low: float, high: float, whole: bool = False) -> None:
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high:  # type: ignore[operator]
        kind, style = ("a whole number", ",.0f") if whole else ("a number", "g")
        hint = (
            " That is text: write numbers like 2 or -0.5, without quotes." if isinstance(value, str) else ""
        )
        allowed = f"{kind} from {low:{style}} to {high:{style}}"
        raise ValueError(f"{setting(name)} must be {allowed}, not {value!r}.{hint}")


def require_seed(seed: object, name: str = "seed") -> None:
    require_number(name, seed, 0, 2**63 - 1, whole=True)
