"""Single overrides, as people type them and as Hydra needs them."""

import os
import random
import re
from decimal import Decimal
from itertools import islice
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException

from simstudy.config.files import options_in

MOST_JOBS = 10_000
TOO_MANY_JOBS = f"The sweep has more jobs than the limit of {MOST_JOBS:,}."
_PATHS = ("out", "study", "home", "pilot.data", "pilot.config")


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def parse(text: str, multirun: bool = True) -> Override:
    key, equals, value = text.partition("=")
    if not equals and not text.startswith("~"):
        raise ValueError(f"{text!r} is neither a command nor a setting such as replications=100. See --help.")
    parser = OverridesParser.create()

    def as_text(*values: str) -> Override:
        return parser.parse_overrides([f"{key}={','.join(map(quoted, values))}"])[0]

    is_bare = not value.startswith(("'", '"'))
    if is_bare and key in _PATHS and _is_windows_path(value):
        value = value.replace("\\${", "\\\\${")
        return as_text(*(value.split(",") if multirun else [value]))
    is_prose = key == "aims" or (key == "name" and not multirun)
    if is_bare and is_prose and re.match(r"[^[].*(?<!\\),", value):
        return as_text(value)
    try:
        override = parser.parse_overrides([text])[0]
    except HydraException as error:
        if key not in (*_PATHS, "name", "aims"):
            raise ValueError(f"Cannot read the setting {text}: {str(error).splitlines()[0]}") from error
        # Paths and titles hold brackets and accents, which Hydra's grammar takes only in quotes.
        return as_text(value)
    is_number = not override.is_sweep_override() and isinstance(override.value(), int | float)
    return as_text(value) if key in ("out", "name") and is_number else override  # Or 1.50 would become 1.5.


def _is_windows_path(value: str) -> bool:
    """Hydra takes a backslash for an escape, and so would halve the two that begin a network path."""
    return "\\" in value and (os.name == "nt" or bool(re.match(r"\\\\|[A-Za-z]:\\", value)))


def values_of(override: Override, config_dir: Path | None = None) -> list[str]:
    """Each value that the override takes, as it would be typed."""
    if not override.is_sweep_override():
        return [override.get_value_element_as_str()]
    sweep = override.value()
    if override.is_interval_sweep():
        raise ValueError(
            f"{override.input_line} needs a sweeper that searches, and a study runs a fixed set of "
            "scenarios. List the values, or use range(start,stop,step)."
        )
    if isinstance(sweep, Glob):
        values = sweep.filter(options_in(override.key_or_group, config_dir))
    elif isinstance(sweep, RangeSweep):
        values = _range(sweep)
    else:
        values = list(islice(override.sweep_string_iterator(), MOST_JOBS + 1))
    if not values:
        hint = (
            " glob() matches the files of a config group, such as censoring."
            if isinstance(sweep, Glob)
            else ""
        )
        raise ValueError(f"{override.input_line} gives no values.{hint}")
    return values


def _range(sweep: RangeSweep) -> list[str]:
    """In decimals, so that three steps of 0.1 are the same scenario as 0.3."""
    ends = sweep.start, sweep.stop, sweep.step
    kind = int if all(isinstance(end, int) for end in ends) else float
    start, stop, step = (Decimal(str(end) if kind is int else f"{end:.15g}") for end in ends)
    if not step or not all(end.is_finite() for end in (start, stop, step)):
        return []
    if (count := (stop - start) / step) > MOST_JOBS:
        raise ValueError(TOO_MANY_JOBS)
    values = [str(kind(start + place * step)) for place in range(int(count) + 1) if place < count]
    return random.sample(values, len(values)) if sweep.shuffle else values
