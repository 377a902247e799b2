"""The printed summary of a result."""

import textwrap

import numpy as np
import pandas as pd

from fmcure_core.numerics.model import ESTIMATORS
from fmcure_core.output.tables import Table, number, p_value
from fmcure_core.results.estimate import Estimate, analysis_of
from fmcure_core.results.subjects import has_median

_SUBMODELS = {
    "incidence": (
        "Incidence: the chance of NOT being cured. An odds ratio above 1 means less chance of cure.",
        "Odds ratio",
    ),
    "latency": (
        "Latency: the hazard of the uncured. A hazard ratio above 1 means earlier events.",
        "Hazard ratio",
    ),
}
_FRAILTIES = {"constant": "constant frailty", "ar1": "AR(1) frailty", "none": "no frailty"}
#: With more terms than this, those that are dropped are only counted.
MOST_LISTED = 60
_OFTEN = 0.2


def summarise(fit: Estimate, choice: str | None = None, full: Estimate | None = None) -> str:
    """`choice` says how terms were chosen, and `full` is the unpenalized fit to show beside them."""
    blocks, table = ["\n".join([*_head(fit), *[choice or ""] * bool(choice)])], fit.coefficients
    if full is not None:
        table = table.join(full.coefficients[["lower", "upper"]].add_prefix("full_"))
    for submodel, rows in table.groupby("submodel", sort=False):
        title, ratio = _SUBMODELS[submodel]
        listed = rows if full is not None else worth_listing(rows)
        hidden = [f"{len(rows) - len(listed):,} other terms were dropped."] * (len(listed) < len(rows))
        blocks.append(f"{title}\n{_table(listed, ratio, hidden).text()}")
    blocks.append("\n".join(_overall(fit, chosen=choice is not None)))
    blocks.append("\n".join(map(_wrap, [*reference_levels(fit), *(f"Note: {note}" for note in fit.notes)])))
    return "\n\n".join(block.rstrip() for block in blocks if block)


def worth_listing(rows: pd.DataFrame) -> pd.DataFrame:
    if "selected" not in rows or len(rows) <= MOST_LISTED:
        return rows
    return rows[rows["selected"] | (rows.get("selection_frequency", 0.0) >= _OFTEN)]


def reference_levels(fit: Estimate) -> list[str]:
    designs = analysis_of(fit).gaps.encoding.designs.values()
    pairs = dict.fromkeys(
        f"{name} = {level}" for design in designs for name, level in design.references.items()
    )
    return [f"Reference levels: {', '.join(pairs)}."] * bool(pairs)


def _head(fit: Estimate) -> list[str]:
    analysis = analysis_of(fit)
    model, has_cure = analysis.model, analysis.problem.has_cure
    settings = [_FRAILTIES[model.frailty], f"{ESTIMATORS[model.estimator]} estimator"]
    settings += [f"{model.tail} tail"] * has_cure + ["exact ties"] * (model.ties == "exact")
    if model.prior_sd is not None:
        settings.append(f"prior_sd = {model.prior_sd:g}")
    return [
        f"{'Mixture cure model' if has_cure else 'Proportional hazards model, no cure'}: "
        f"{', '.join(settings)}",
        counts(fit),
        _wrap(f"Status: {fit.status}. {fit.message}"),
    ]


def counts(fit: Estimate) -> str:
    gaps = analysis_of(fit).gaps
    record, rows = gaps.sample.record, gaps.n_rows - fit.n_dropped
    extras = {
        f"from {rows:,} rows": rows != fit.n_gaps,
        f"{len(gaps.encoding.stratum_labels)} strata": record.stratum is not None,
        "delayed entry": record.entry is not None,
        "counted by their weights" if record.counts_copies else "before weighting": record.weight is not None,
        "with an offset": record.offset is not None,
    }
    described = "; ".join(text for text, applies in extras.items() if applies)
    counted = f"{fit.n_subjects:,} subjects, {fit.n_gaps:,} gaps, {fit.n_events:,} events"
    return counted + f" ({described})" * bool(described)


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
            cells[place] = "dropped" * (name == "Estimate")
    for name, title in (("inclusion", "Inclusion"), ("selection_frequency", "Selected")):
        if name in rows:
            own[title] = [f"{share:.0%}" for share in rows[name]]
    for prefix, title in (("percentile_", "Percentile interval"), ("full_", "Full fit's interval")):
        if f"{prefix}lower" in rows:
            own[title] = intervals(prefix)
    return Table(
        ["Term", *own], [list(row) for row in zip(rows["term"], *own.values(), strict=True)], notes=notes
    )


def _with_interval(value: float, ends: tuple[float, float] | None) -> str:
    return number(value) + (f", 95% interval {number(ends[0])} to {number(ends[1])}" if ends else "")


def _overall(fit: Estimate, chosen: bool) -> list[str]:
    lines, analysis = [], analysis_of(fit)
    if fit.rho is not None:
        rho = _with_interval(fit.rho, fit.rho_interval) if fit.frailty_variance else "not identified"
        theta, variance = _with_interval(fit.theta, fit.theta_interval), number(fit.frailty_variance)
        lines += [f"theta = {theta} (innovation variance)", f"rho = {rho}; frailty variance = {variance}"]
    elif fit.frailty != "none":
        lines.append(f"Frailty variance theta = {_with_interval(fit.theta, fit.theta_interval)}")
    if test := fit.theta_test:
        lines.append(
            f"Likelihood-ratio test of theta = 0: statistic {test.statistic:.2f}, p {_is(test.p_value)}"
        )
    if analysis.solution.likelihood and not chosen:
        lines.append(f"Log-likelihood = {analysis.likelihood.log_likelihood:.3f}")
    if analysis.problem.has_cure:
        ends = fit.cure_fraction_interval
        interval = f", 95% interval {ends[0]:.1%} to {ends[1]:.1%}" if ends else ""
        lines.append(
            f"Mean cure fraction = {fit.cure_fraction:.1%}{interval} (chance of never having an event)"
        )
    if fit.converged and has_median(analysis):
        whose, median = " of the uncured" * analysis.problem.has_cure, fit.median_time
        where = " of every stratum" * (len(analysis.problem.strata) > 1)
        value = f"is not reached by the last event{where}" if median is None else f"= {median:.4g}"
        lines.append(f"Median time to a first event{whose} {value}")
    return lines


def _is(value: float) -> str:
    text = p_value(value)
    return f"< {text[1:]}" if text.startswith("<") else f"= {text}"
