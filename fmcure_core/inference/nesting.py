"""Whether two fits' likelihoods can be compared, and the likelihood-ratio test of nested fits."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from fmcure_core.inference.analysis import Analysis
from fmcure_core.numerics.arrays import Floats


class Test(NamedTuple):
    statistic: float
    df: int
    p_value: float
    #: The distribution that the statistic is referred to, or why there is none.
    reference: str


def _same(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    return np.shape(one) == np.shape(other) and bool(np.allclose(one, other, rtol=1e-6, atol=0))


def difference(one: Analysis, other: Analysis) -> str | None:
    """Returns what makes their likelihoods incomparable, if anything does."""
    (a, b), (first, second) = (
        (one.gaps.sample, other.gaps.sample),
        (one.gaps.sample.record, other.gaps.sample.record),
    )
    has_jumps = not one.model.is_smooth
    reasons = {
        "they were fitted to other rows, or to rows in another order": not (
            _same(a.event, b.event) and _same(a.lengths, b.lengths) and _same(first.entry, second.entry)
        ),
        "their weights differ": not _same(first.weight, second.weight),
        "they do not model the same deaths": not _same(first.dies, second.dies),
        "their background hazards differ": not _same(first.background, second.background),
        "one has a baseline with jumps, and the other a smooth one": has_jumps == other.model.is_smooth,
        "they treat ties differently": one.model.ties != other.model.ties
        or (one.model.ties == "exact" and first.rounding != second.rounding),
        "their baselines jump at other times, as the clocks or the strata differ": has_jumps
        and not (_same(first.begin, second.begin) and _same(first.stratum, second.stratum)),
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def _spans(large: Floats, small: Floats) -> bool:
    if len(large) != len(small):
        return False
    large = np.column_stack([np.ones(len(large)), large])
    return bool(np.abs(small - large @ np.linalg.lstsq(large, small)[0]).max(initial=0.0) < 1e-6)


def _has_its_terms(large: Analysis, small: Analysis, submodel: str) -> bool:
    """Returns whether the large fit's terms include the small one's.

    The columns' values decide, so that a spline includes its straight line. If the two fits cut their gaps
    differently, the names decide.
    """
    if not (own := small.problem.designs[submodel]).shape[1]:
        return True
    if len(own) != len(design := large.problem.designs[submodel]):
        return set(small.gaps.sample.names[submodel]) <= set(large.gaps.sample.names[submodel])
    return design.shape[1] > 0 and _spans(design, own)


def is_nested(small: Analysis, large: Analysis) -> bool:
    inner, outer, records = small.frailty, large.frailty, (small.problem.record, large.problem.record)
    knots = small.model.knots or 0, large.model.knots or 0
    loadings = [
        name in outer.loadings.free
        or (
            name not in inner.loadings.free and getattr(inner.loadings, name) == getattr(outer.loadings, name)
        )
        for name in ("incidence", "death")
        if small.problem.blocks.get(name) is not None and (name == "death" or small.problem.has_cure)
    ]
    has_its_frailty = (
        inner.name in (outer.name, outer.simpler)
        and inner.distribution == outer.distribution
        and all(loadings)
    )
    # Each stratum places its own knots, so a spline for each does not include a common one.
    has_its_baseline = (knots[1] + 1) % (knots[0] + 1) == 0 and (
        _same(records[0].stratum, records[1].stratum) or (records[0].stratum is None and not knots[0])
    )
    return (
        small.likelihood.n_parameters < large.likelihood.n_parameters
        and all(_same(getattr(records[0], name), getattr(records[1], name)) for name in ("begin", "offset"))
        and has_its_baseline
        and (
            not small.problem.has_cure
            or (small.gaps.roles.cure, small.model.tail) == (large.gaps.roles.cure, large.model.tail)
        )
        and (
            not inner.is_present
            or (has_its_frailty and _same(small.gaps.sample.subject, large.gaps.sample.subject))
        )
        and all(_has_its_terms(large, small, name) for name in small.problem.designs)
    )


def likelihood_ratio(small: Analysis, large: Analysis) -> Test:
    """Returns the likelihood-ratio test of the small fit against the large one.

    With one parameter on its boundary, the reference is an equal mixture of two chi-squareds (Self and Liang
    1987).
    """
    statistic = max(2.0 * (large.likelihood.log_likelihood - small.likelihood.log_likelihood), 0.0)
    df, inner, outer = (
        large.likelihood.n_parameters - small.likelihood.n_parameters,
        small.frailty,
        large.frailty,
    )
    adds_cure, adds_frailty = large.problem.has_cure > small.problem.has_cure, inner.name != outer.name
    unidentified = (
        adds_cure and (large.problem.designs["incidence"].shape[1] > 1 or "incidence" in outer.loadings.free)
    ) or (adds_frailty and outer.n_parameters - inner.n_parameters > 1 and not inner.is_present)
    refusals = {
        "clusters or sampling weights": small.problem.record.needs_sandwich
        or large.problem.record.needs_sandwich,
        "a prior": small.model.prior_sd is not None or large.model.prior_sd is not None,
        "some parameters have no meaning under the smaller model": unidentified,
        "jumps can mimic a cure fraction": adds_cure and not large.model.is_smooth,
        "two parameters are on their boundaries": adds_cure and adds_frailty,
    }
    for reason, applies in refusals.items():
        if applies:
            return Test(statistic, df, np.nan, f"none: {reason}")
    if not (adds_cure or adds_frailty):
        return Test(statistic, df, float(chdtrc(df, statistic)), f"chi-squared({df})")
    fewer = float(chdtrc(df - 1, statistic)) if df > 1 else float(statistic < 1e-6)
    return Test(
        statistic,
        df,
        (fewer + float(chdtrc(df, statistic))) / 2,
        f"mixture of chi-squared({df - 1}) and ({df})",
    )
