"""What a user must be told of a fit: the type, the table of codes, and how cautions are warned of."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, Self

import pandas as pd

from fmcure_core.arguments import require_choice


class DataWarning(UserWarning):
    """Rows were left out, or the data says little about part of the model.

    Its first argument is the `Caution`, whose `code` can be given to `silence`.
    """


class ConvergenceWarning(UserWarning):
    """The fit, or some of a bootstrap's, did not converge. The estimates are not to be used as they stand."""


class Kind(NamedTuple):
    #: It quotes no data, so it stands in a saved fit for a caution that does.
    meaning: str
    #: None for a note that is only listed with the result.
    warning: type[UserWarning] | None = DataWarning
    quotes_data: bool = False


#: A code never changes once it is released.
CODES = {
    # Of a file.
    "encoding-guessed": Kind("The file is not Unicode, and was read as Windows-1252."),
    "codes-or-decimals": Kind("A column with commas was kept as text.", quotes_data=True),
    "partial-labels": Kind(
        "Only some of a column's values have labels, so it is read as numbers.", quotes_data=True
    ),
    # Of the rows.
    "rows-dropped": Kind(
        "Rows with a missing value, no length or no weight were left out.", quotes_data=True
    ),
    "pieces-as-gaps": Kind("Rows that may be pieces of one gap were fitted as new gaps.", quotes_data=True),
    "incidence-changes": Kind(
        "Incidence covariates change within a gap; its first row counts.", quotes_data=True
    ),
    "time-scale": Kind("The times may not be on the scale that the fit takes them to be.", quotes_data=True),
    "near-ties": Kind("Event times crowd around a grid without being tied, which shrinks effects."),
    "duplicate-rows": Kind("Nearly every row is repeated."),
    "similar-labels": Kind("Two levels or ids differ only slightly, and count as two.", quotes_data=True),
    "lone-level": Kind("A level of a factor has only one row.", quotes_data=True),
    "logical-product": Kind("A logical in a product counts as 0 or 1, where R would make it a factor."),
    "event-coding": Kind("The name or a label of an event's column suggests that 1 means censored."),
    "other-codes": Kind("Rows with other event codes, such as deaths, count as censored.", None),
    "no-closing-rows": Kind("Most histories end in an event, as if the time after it had been left out."),
    "breaks-in-follow-up": Kind(
        "With death, time between a subject's rows counts as survived.", quotes_data=True
    ),
    "term-from-outcome": Kind("A term is made from the time or the event that is being modelled."),
    # Of the data, under the model.
    "dependent-gaps": Kind(
        "Subjects have several events, and neither a frailty nor a cluster allows for that."
    ),
    "empty-stratum": Kind(
        "A stratum has no event, so its rows say nothing of the effects.", quotes_data=True
    ),
    "few-clusters": Kind("With so few clusters, sandwich errors are unsteady."),
    "heavy-ties": Kind("Breslow's likelihood is biased with this many tied events."),
    "unobserved-period": Kind("Under delayed entry, too few are at risk at some time.", quotes_data=True),
    "extreme-values": Kind("A few extreme values of a covariate can decide its estimate.", quotes_data=True),
    "collinear-under-prior": Kind("A prior shrinks away what tells two nearly collinear terms apart."),
    "short-follow-up": Kind("Follow-up may be too short to tell the cured from the slow.", quotes_data=True),
    "one-gap-each": Kind("With one gap for each subject, theta is barely identified."),
    # Of the fit.
    "not-converged": Kind("The fit did not converge.", ConvergenceWarning),
    "barely-identified": Kind("Some standard errors are huge."),
    "weak-loading": Kind("The data cannot tell a loading."),
    "higher-maximum": Kind("The cure fraction's profile has a higher point than the fit."),
    "depends-on-tail": Kind("The cure fraction depends on how the baseline goes on after the last event."),
    "bins-unsettled": Kind("The standard errors had not settled at the most bins that are tried."),
    "entrants": Kind("Which population the summaries are for, under delayed entry.", None),
    "sampling-weights": Kind("The weights are taken as sampling weights.", None),
    "weights-as-copies": Kind("Whole weights are taken as copies of their subjects.", None),
    "guessed-rounding": Kind("The step to which times were rounded was read from the times.", None),
    "guessed-layout": Kind("Whether a subject's gaps are a history or a cluster was read from its rows."),
    "paper-estimator": Kind("REML and ML shrink effects, and their intervals are too narrow.", None),
    # Of a choice of terms.
    "after-selection": Kind("Errors, intervals and p-values do not allow for the choice of terms.", None),
    "shrinkage": Kind("How a prior or a penalty shrinks the estimates.", None),
    "approximation-failed": Kind("The quadratic approximation behind a selection has broken down."),
    "effect-between-submodels": Kind(
        "An effect that may be on cure or on the hazard is understated in both."
    ),
    "not-adjusted": Kind("Estimates do not allow for terms dropped from another submodel.", None),
    "path-incomplete": Kind("Part of a direct selection's path could not be searched."),
    "unsteady-folds": Kind("Other folds might well choose other terms."),
    "pooled-levels": Kind("Dropped levels of a factor join its reference level.", None),
    # Of a bootstrap.
    "bootstrap": Kind("The errors come from a bootstrap.", None),
    "failed-resamples": Kind("Some resamples could not be fitted, and are left out.", ConvergenceWarning),
    "bootstrap-unreliable": Kind("Resampling gives errors that are too large or too small here."),
    # Of a prediction, and of a stored result.
    "not-estimable": Kind("A median or a score cannot be estimated, and is NaN.", quotes_data=True),
    "outside-range": Kind("A spline is extended beyond the values that were fitted.", quotes_data=True),
    "past-follow-up": Kind("A time lies beyond follow-up, where the baseline is an assumption."),
    "first-row-held": Kind("Expected events hold changing covariates or strata at their first values."),
    "earlier-release": Kind("A caution from a release that gave no codes.", None, quotes_data=True),
}
_SILENCED = ContextVar[frozenset[str]]("silenced", default=frozenset())


class Caution(str):
    """A caveat on a result: a `str` of what was found and what to do, with a stable code.

    Attributes:
        code: Its name in `fmcure_core.caution_codes()`, by which `fmcure_core.silence` takes it.
        remedy: The part of the text that says what to do. It may be empty.
        quotes_data: Whether it may quote a row or a value. A saved fit then holds only the code's meaning.

    Example:
        >>> [note.code for note in fit.notes][:1]
        ['rows-dropped']
    """

    code: str
    remedy: str
    quotes_data: bool

    def __new__(cls, code: str, finding: str, remedy: str = "") -> Self:
        self = super().__new__(cls, f"{finding} {remedy}".strip())
        self.code, self.remedy, self.quotes_data = code, remedy, CODES[code].quotes_data
        return self

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.code, self.removesuffix(self.remedy).strip(), self.remedy


def caution_codes() -> pd.DataFrame:
    """Lists every caution that a fit can give.

    Returns:
        A row for each code: its `meaning`, whether it `warns` or is only a note, and whether it
        `quotes_data`.

    Example:
        >>> fm.caution_codes().loc["duplicate-rows", "meaning"]
        'Nearly every row is repeated.'
    """
    rows = [(code, kind.meaning, kind.warning is not None, kind.quotes_data) for code, kind in CODES.items()]
    return pd.DataFrame(rows, columns=["code", "meaning", "warns", "quotes_data"]).set_index("code")


@contextmanager
def silence(*codes: str) -> Iterator[None]:
    """Hides cautions within a `with` block: from warnings, `notes` and summaries. A saved fit keeps them.

    Args:
        codes: From `caution_codes()`.

    Returns:
        A context manager.

    Example:
        >>> with fm.silence("rows-dropped"):
        ...     "rows-dropped" in [note.code for note in fit.notes]
        False
    """
    for code in codes:
        require_choice("A caution's code", code, CODES)
    token = _SILENCED.set(_SILENCED.get() | set(codes))
    try:
        yield
    finally:
        _SILENCED.reset(token)


def not_silenced(cautions: Iterable[Caution]) -> list[Caution]:
    return [each for each in cautions if each.code not in _SILENCED.get()]


def with_code(text: object) -> str:
    """Returns a message as it is printed: a caution has its code after it."""
    return f"{text} [{text.code}]" if isinstance(text, Caution) else str(text)


def warn(*cautions: Caution) -> None:
    """Warns of those that are more than notes, as from the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fmcure_core"):
        level, frame = level + 1, frame.f_back
    for caution in not_silenced(cautions):
        if category := CODES[caution.code].warning:
            warnings.warn(category(caution), stacklevel=level)
