"""The printed summary of a result."""

import textwrap

import numpy as np
import pandas as pd

from fmcure_core.cautions import with_code
from fmcure_core.numerics.model import ESTIMATORS
from fmcure_core.numerics.submodels import SUBMODELS
from fmcure_core.output.tables import Table, number, p_value
from fmcure_core.results.estimate import Estimate, inner, loadings_at

#: With more terms than this, those that are dropped are only counted.
MOST_LISTED = 60
_OFTEN = 0.2


def summarise(fit: Estimate, choice: str | None = None, full: Estimate | None = None) -> str:
    """`choice` says how terms were chosen, and `full` is the unpenalized fit to show beside them."""
    blocks, table = ["\n".join(filter(None, [*_head(fit), choice]))], fit.coefficients
    if full is not None:
        table = table.join(full.coefficients[["lower", "upper"]].add_prefix("full_"))
    for submodel, rows in table.groupby("submodel", sort=False):
        if submodel == "incidence" and inner(fit).analysis.has_nobody_cured:
            continue
        kind, listed = SUBMODELS[submodel], rows if full is not None else worth_listing(rows)
        ratio = f"{'An' if kind.ratio[0] in 'AEIOU' else 'A'} {kind.ratio.lower()}"
        title = f"{submodel.capitalize()}: {kind.models}. {ratio} above 1 means {kind.above_one}."
        hidden = [f"{len(rows) - len(listed):,} other terms were dropped."] if len(listed) < len(rows) else []
        blocks.append(f"{title}\n{_table(listed, kind.ratio, hidden).text()}")
    blocks.append("\n".join(_overall(fit, chosen=choice is not None)))
    blocks.append(
        "\n".join(map(_wrap, [*reference_levels(fit), *(f"Note: {with_code(note)}" for note in fit.notes)]))
    )
    return "\n\n".join(block.rstrip() for block in blocks if block)


def worth_listing(rows: pd.DataFrame) -> pd.DataFrame:
    if "selected" not in rows or len(rows) <= MOST_LISTED:
        return rows
    return rows[rows["selected"] | (rows.get("selection_frequency", 0.0) >= _OFTEN)]


def reference_levels(fit: Estimate) -> list[str]:
    designs = inner(fit).analysis.gaps.encoding.designs.values()
    pairs = dict.fromkeys(
        f"{design.variables[label]} = {level}"
        for design in designs
        for label, level in design.references.items()
    )
    return [f"Reference levels: {', '.join(pairs)}."] if pairs else []


def _head(fit: Estimate) -> list[str]:
    return [model_line(fit), counts(fit), _wrap(f"Status: {fit.status}. {fit.message}")]


def model_line(fit: Estimate) -> str:
    analysis = inner(fit).analysis
    model, roles, has_cure = analysis.model, analysis.gaps.roles, analysis.problem.has_cure
    settings = {
        analysis.frailty.label: True,
        f"{ESTIMATORS[model.estimator]} estimator": True,
        f"{model.tail} tail": has_cure and not model.is_smooth,
        f"spline baseline with {model.knots} knots" if model.knots else "Weibull baseline": model.is_smooth,
        "cure drawn once": roles.cure == "once",
        "calendar clock": roles.clock == "calendar",
        "with death": roles.death is not None,
        "relative survival": roles.background is not None,
        "exact ties": model.ties == "exact",
        f"prior_sd = {model.prior_sd or 0:g}": model.prior_sd is not None,
    }
    kind = "Mixture cure model" if has_cure else "Proportional hazards model, no cure"
    return f"{kind}: {', '.join(text for text, applies in settings.items() if applies)}"


def counts(fit: Estimate) -> str:
    gaps = inner(fit).analysis.gaps
    record, rows = gaps.sample.record, gaps.n_rows - fit.n_dropped
    extras = {
        f"from {rows:,} rows": rows != fit.n_gaps,
        f"{len(gaps.encoding.stratum_labels)} strata": record.stratum is not None,
        "delayed entry": record.entry is not None,
        "counted by their weights" if record.counts_copies else "before weighting": record.weight is not None,
        "with an offset": record.offset is not None,
        f"errors allow for {record.degrees_of_freedom + 1:,.0f} clusters": record.cluster is not None,
    }
    described = "; ".join(text for text, applies in extras.items() if applies)
    counted = f"{fit.n_subjects:,} subjects, {fit.n_gaps:,} gaps, {fit.n_events:,} events"
    if fit.n_deaths is not None:
        counted += f", {fit.n_deaths:,} deaths"
    return f"{counted} ({described})" if described else counted


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def _table(rows: pd.DataFrame, ratio_name: str, notes: list[str]) -> Table:
    def ratios(name: str) -> list[str]:
        with np.errstate(over="ignore"):
            return [number(np.exp(value)) for value in rows[name]]

    def intervals(prefix: str) -> list[str]:
        return [
            f"{low} to {high}"
            for low, high in zip(ratios(f"{prefix}lower"), ratios(f"{prefix}upper"), strict=True)
        ]

    own = {
        "Estimate": list(map(number, rows["estimate"])),
        "SE": list(map(number, rows["se"])),
        ratio_name: ratios("estimate"),
    }
    own |= {"95% interval": intervals(""), "p": list(map(p_value, rows["p_value"]))}
    if rows["se"].isna().all():
        own = {name: own[name] for name in ("Estimate", ratio_name)}
    for place in np.flatnonzero(~rows["selected"]) if "selected" in rows else ():
        for name, cells in own.items():
            cells[place] = "dropped" if name == "Estimate" else ""
    for name, title in (("inclusion", "Inclusion"), ("selection_frequency", "Selected")):
        if name in rows:
            own[title] = [f"{share:.0%}" for share in rows[name]]
    for prefix, title in (("percentile_", "Percentile interval"), ("full_", "Full fit's interval")):
        if f"{prefix}lower" in rows:
            own[title] = intervals(prefix)
    return Table(
        ["Term", *own], [list(row) for row in zip(rows["term"], *own.values(), strict=True)], notes=notes
    )


def frailty_lines(fit: Estimate, level: float = 0.95) -> list[str]:
    def with_interval(value: float, ends: tuple[float, float] | None) -> str:
        if ends is None:
            return number(value)
        return f"{number(value)}, {100 * level:g}% interval {number(ends[0])} to {number(ends[1])}"

    lines, analysis = [], inner(fit).analysis
    of_theta, of_rho = (None, None) if analysis.is_direct else analysis.frailty_intervals(level)
    theta = with_interval(fit.theta, of_theta)
    if fit.rho is not None:
        rho = with_interval(fit.rho, of_rho) if fit.frailty_variance else "not identified"
        variance = number(fit.frailty_variance)
        lines += [f"theta = {theta} (innovation variance)", f"rho = {rho}; frailty variance = {variance}"]
    elif analysis.frailty.is_present:
        lines.append(f"Frailty variance theta = {theta}")
    loadings = analysis.frailty.loadings
    for row in loadings_at(fit, level).itertuples():
        ends = None if np.isnan(row.lower) else (row.lower, row.upper)
        lines.append(f"Loading of {row.submodel} = {with_interval(row.estimate, ends) or 'not identified'}")
    for name, is_shown in (
        ("incidence", loadings.incidence != 1),
        ("death", "death" in analysis.problem.blocks),
    ):
        if is_shown and analysis.frailty.is_present and name not in loadings.free:
            lines.append(f"Loading of {name} = {getattr(loadings, name):g}, as fixed")
    return lines


def _overall(fit: Estimate, chosen: bool) -> list[str]:
    lines, analysis = frailty_lines(fit), inner(fit).analysis
    if test := fit.theta_test:
        lines.append(
            f"Likelihood-ratio test of theta = 0: statistic {test.statistic:.2f}, p {_is(test.p_value)}"
        )
    if analysis.solution.likelihood and not chosen:
        aic = getattr(fit, "aic", None)
        criterion = "" if aic is None else f", AIC = {aic:.1f}"
        lines.append(f"Log-likelihood = {analysis.likelihood.log_likelihood:.3f}{criterion}")
    if analysis.problem.has_cure:
        ends = fit.cure_fraction_interval
        interval = f", 95% interval {ends[0]:.1%} to {ends[1]:.1%}" if ends else ""
        is_relative = analysis.problem.record.background is not None
        meaning = "having no excess mortality" if is_relative else "never having an event"
        lines.append(f"Mean cure fraction = {fit.cure_fraction:.1%}{interval} (chance of {meaning})")
    if fit.converged and inner(fit).has_median:
        whose, median = " of the uncured" if analysis.problem.has_cure else "", fit.median_time
        where = " of every stratum" if len(analysis.problem.strata) > 1 else ""
        value = f"is not reached by the last event{where}" if median is None else f"= {median:.4g}"
        lines.append(f"Median time to a first event{whose} {value}")
    return lines


def _is(value: float) -> str:
    text = p_value(value)
    return f"< {text[1:]}" if text.startswith("<") else f"= {text}"
