"""The flags that several commands share."""

from collections.abc import Callable, Iterable
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import click

import fmcure_core as fm

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
NEW_FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
# Given twice, an option would otherwise keep its last terms only.
_TERMS: dict[str, Any] = {"multiple": True, "callback": lambda _, __, given: " + ".join(given) or None}
_LIST: dict[str, Any] = {"multiple": True, "callback": lambda _, __, given: list(given) or None}
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _silence(ctx: click.Context, _: object, codes: tuple[str, ...]) -> None:
    ctx.with_resource(fm.silence(*codes))


def _loading(_: object, __: object, text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return str(text).lower()


def one_of(choices: Iterable[str]) -> click.Choice:
    return click.Choice(list(choices), case_sensitive=False)


class OneIn(click.Choice):
    """A choice among the names in one of the library's tables, which is imported when it is needed."""

    case_sensitive = False

    def __init__(self, module: str, table: str) -> None:
        self._module, self._table = module, table

    @cached_property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(getattr(import_module(f"fmcure_core.{self._module}"), self._table))


def _together(*options: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


reading = _together(
    click.option("--sheet", help="Sheet of a workbook."),
    click.option("--encoding", help="Encoding of a text file that is not Unicode."),
    click.option("--decimal", help="The decimal mark, '.' or ',', if the file leaves it open."),
)

model = _together(
    click.option("--time", help="Column of gap lengths."),
    click.option("--start", help="Column of start times or dates; with --stop, in place of --time."),
    click.option("--stop", help="Column of stop times or dates."),
    click.option("--time-unit", help="Unit into which dates and durations are converted. Default: days."),
    click.option("--entry", help="Column of times, on the gap's own clock, at which observation began."),
    click.option("--event", required=True, help="Column that is 1 for an event and 0 for censoring."),
    click.option("--event-value", multiple=True, help="The code for an event, if not 0/1. May be repeated."),
    click.option("--subject", help="Column of ids."),
    click.option("--order", help="Column that orders a subject's gaps. Default: start times, else the rows."),
    click.option(
        "--incidence", **_TERMS, help="Formula for the odds of NOT being cured. Left out or 'none': no cure."
    ),
    click.option("--latency", **_TERMS, help="Formula for the hazard of the uncured."),
    click.option(
        "--strata", **_LIST, help="Column whose values each have their own baseline. May be repeated."
    ),
    click.option("--weights", help="Column of subjects' weights."),
    click.option("--offset", help="Column added to the log hazard."),
    click.option(
        "--frailty", type=OneIn("numerics.model", "FRAILTIES"), default="constant", show_default=True
    ),
    click.option(
        "--distribution", "--frailty-distribution", type=one_of(["normal", "gamma"]), help="Of the frailty."
    ),
    click.option(
        "--incidence-loading", callback=_loading, help="The frailty's coefficient in incidence, or 'free'."
    ),
    click.option("--baseline", type=OneIn("numerics.model", "BASELINES"), help="Default: jumps."),
    click.option("--knots", "--baseline-knots", type=int, help="Of a spline baseline. Default: 2."),
    click.option("--background", help="Column of the population's hazard at each row's end."),
    click.option("--cluster", help="Column of centres or the like, for sandwich errors."),
    click.option("--death-event", help="Column that marks a death. Default: that of --event."),
    click.option("--death-value", multiple=True, help="The code for a death, if not 1. May be repeated."),
    click.option("--death-terms", **_TERMS, help="Formula for the hazard of death."),
    click.option(
        "--death-loading", callback=_loading, help="The frailty's coefficient in death. Default: free."
    ),
    click.option(
        "--cure", type=one_of(["each", "once"]), help="Drawn again after each event (default), or once."
    ),
    click.option("--clock", type=one_of(["gap", "calendar"]), help="Of the baseline. Default: gap."),
    click.option(
        "--rounding", type=float, help="The step to which times were rounded up. Default: read from them."
    ),
    click.option(
        "--weight-kind", type=one_of(["copies", "sampling"]), help="Default: whole numbers are copies."
    ),
    click.option("--ties", type=OneIn("numerics.model", "TIES"), default="auto", show_default=True),
    click.option(
        "--tail", type=OneIn("numerics.baselines.tails", "TAILS"), default="exponential", show_default=True
    ),
    click.option("--prior-sd", "--prior_sd", type=float, help="Priors against separation. Try 2.5."),
    click.option("--bins", type=int, help="Bins of event times in the information matrix."),
    click.option(
        "--starts",
        type=one_of(["usual", "profile"]),
        help="'profile' searches again from any higher point on the cure fraction's profile.",
    ),
    click.option("--tolerance", type=float),
    click.option("--max-iterations", type=int),
)

choosing = _together(
    click.option("--keep", **_LIST, help="A term that always stays. May be repeated."),
    click.option(
        "--whole-terms/--single-columns", default=None, help="Keep or drop a factor or spline as one."
    ),
    click.option("--refit", is_flag=True, help="Print an unpenalized fit of the selected terms."),
)

showing = _together(
    click.option("--bootstrap", type=int, help="Standard errors from this many resamples of subjects."),
    click.option("--seed", type=int, default=0, show_default=True, help="Of all that is random."),
    click.option(
        "--n-jobs", type=int, default=1, show_default=True, help="Cores for the bootstrap; -1 for all."
    ),
    click.option(
        "--format",
        "kind",
        type=one_of(["text", "csv", "json", "latex", "journal-latex", "markdown"]),
        default="text",
    ),
    click.option(
        "--level", type=float, help="Of the intervals in a journal's table or a contrast. Default: 0.95."
    ),
    click.option(
        "--contrast", help="Print the contrast of this column's levels, in place of the coefficients."
    ),
    click.option(
        "--outcome",
        type=one_of(["cure", "survival", "rmst", "events", "death"]),
        help="Of the contrast. Default: cure.",
    ),
    click.option("--times", multiple=True, help="Of the contrast, such as 6,12,24."),
    click.option("--levels", multiple=True, help="Values to contrast, reference first, such as 50,70."),
    click.option("--plots", type=FOLDER, help="Write the figures into this folder."),
    click.option("--by", help="Column by which to split the Kaplan-Meier figure."),
    click.option(
        "--silence",
        multiple=True,
        expose_value=False,
        callback=_silence,
        help="Hide a caution, by its code. May be repeated.",
    ),
    click.option("--save", type=NEW_FILE, help="Write the result to this JSON file, for fmcure predict."),
)
