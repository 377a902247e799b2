"""The table of checks, and the one function that runs them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import pandas as pd

from fmcure_core.cautions import Caution
from fmcure_core.data.gaps import Gaps, read_gaps
from fmcure_core.data.history import Roles
from fmcure_core.diagnostics import (
    bootstrap_checks,
    data_checks,
    fit_checks,
    follow_up,
    late_entry,
    outcome_checks,
    row_checks,
    selection_checks,
)
from fmcure_core.formula.encoding import Encoding
from fmcure_core.inference.analysis import Analysis
from fmcure_core.numerics.model import Model

#: By stage. A check of the "rows" is given the `Gaps` and their `History`, one of a "fit" its `Analysis`,
#: one of the "profile" its `CureFraction`, and any other the result's `Estimates`. Reading a table or a
#: formula also says what it did, as it goes.
CHECKS: dict[str, tuple[Callable[..., Iterable[Caution]], ...]] = {
    "rows": (
        row_checks.pieces_apart,
        row_checks.running_totals,
        row_checks.late_starts,
        row_checks.early_starts,
        row_checks.dates_as_numbers,
        row_checks.near_ties,
        row_checks.duplicates,
        row_checks.similar_ids,
        outcome_checks.censoring_flag,
        outcome_checks.other_codes,
        outcome_checks.off_the_grid,
        outcome_checks.no_closing_rows,
        outcome_checks.breaks_before_death,
        outcome_checks.terms_from_the_outcome,
    ),
    "fit": (
        data_checks.heavy_ties,
        late_entry.thin_start,
        late_entry.unseen_start,
        late_entry.unseen_stretch,
        data_checks.extreme_values,
        data_checks.collinear_under_the_fits_prior,
        follow_up.short_follow_up,
        follow_up.short_strata,
        data_checks.one_gap_each,
        data_checks.dependent_gaps,
        data_checks.empty_strata,
        data_checks.few_clusters,
        data_checks.background_unit,
        fit_checks.barely_identified,
        fit_checks.weak_loadings,
        fit_checks.depends_on_tail,
        fit_checks.bins_unsettled,
        fit_checks.after_selection,
    ),
    "profile": (follow_up.reaches_zero, follow_up.higher_maximum),
    "selection": (selection_checks.quadratic_approximation, selection_checks.errors_ignore_selection),
    "average": (selection_checks.averaging, selection_checks.effect_between_submodels),
    "direct": (selection_checks.direct_path,),
    "bootstrap": (bootstrap_checks.resamples, bootstrap_checks.small_strata, bootstrap_checks.hardly_moved),
    "result": (
        selection_checks.pooled_levels,
        fit_checks.entrants,
        fit_checks.kind_of_errors,
        fit_checks.guesses,
    ),
}


def run_checks(stage: str, *subject: object) -> tuple[Caution, ...]:
    return tuple(caution for check in CHECKS[stage] for caution in check(*subject))


def checked_gaps(
    frame: pd.DataFrame, roles: Roles, encoding: Encoding, model: Model, learn: bool = True
) -> Gaps:
    """Returns `read_gaps`, with the cautions on the rows."""
    gaps, history = read_gaps(frame, roles, encoding, model, learn)
    return replace(gaps, cautions=gaps.cautions + run_checks("rows", gaps, history))


def checked(analysis: Analysis) -> Analysis:
    """Returns the analysis with all its cautions."""
    return replace(analysis, cautions=analysis.gaps.cautions + run_checks("fit", analysis))
