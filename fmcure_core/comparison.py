"""Fits side by side, in the layout of the paper's Table 3."""

from collections.abc import Sequence

from fmcure_core.fits import Fit, Selection
from fmcure_core.numerics.model import ESTIMATORS
from fmcure_core.output.tables import Table, number, p_value
from fmcure_core.selection.penalties import PENALTIES


def method_label(fit: Fit | Selection) -> str:
    if isinstance(fit, Selection):
        return PENALTIES[fit.penalty].label
    return ESTIMATORS[fit._analysis.model.estimator]


def side_by_side(fits: Sequence[Fit | Selection], caption: str) -> Table:
    """The fits share their data and their terms."""
    first = fits[0]
    error = "ASE" if first.resamples is None else "bootstrap SE"
    header, groups, columns = ["Variable"], [""], []
    for fit in fits:
        table = fit.coefficients
        pairs = zip(table["estimate"], table["se"], strict=True)
        columns.append([f"{number(b) if b else 0} ({number(se) if se else 0})" for b, se in pairs])
        header.append(f"Estimate ({error})")
        if isinstance(fit, Fit):
            columns.append([p_value(value) for value in table["p_value"]])
            header.append("p-value")
        groups += [method_label(fit)] * (len(header) - len(groups))

    def across(label: str, values: Sequence[str]) -> list[str]:
        padded = (
            [value, ""] if isinstance(fit, Fit) else [value] for fit, value in zip(fits, values, strict=True)
        )
        return [label, *(cell for cells in padded for cell in cells)]

    rows: list[Sequence[str] | str] = []
    for (submodel, term), *cells in zip(first._analysis.terms, *columns, strict=True):
        if submodel.capitalize() not in rows:
            rows.append(submodel.capitalize())
        rows.append([term, *cells])
    if first._analysis.model.frailty != "none":
        rows += ["Variance component", across("θ", [number(fit.theta) for fit in fits])]
    if first.rho is not None:
        rhos = [number(fit.rho or 0.0) if fit.frailty_variance else "not identified" for fit in fits]
        rows.append(across("\N{GREEK SMALL LETTER RHO}", rhos))
        rows.append(across("Frailty variance", [number(fit.frailty_variance) for fit in fits]))
    if any(isinstance(fit, Selection) for fit in fits):
        rows.append("Tuning parameters")
        for index, submodel in enumerate(("incidence", "latency")):
            kappas = [f"{fit.kappa[index]:.3g}" if isinstance(fit, Selection) else "" for fit in fits]
            rows.append(across(f"κ, {submodel}", kappas))

    analysis = first._analysis
    notes = [
        f"{first.n_subjects:,} subjects, {first.n_gaps:,} gaps, {first.n_events:,} events. {first.message}"
    ]
    if analysis.problem.has_cure:
        notes[0] += " Incidence models the chance of not being cured."
    if analysis.model.prior_sd is not None:
        notes[0] += f" Its scaled coefficients have normal priors with sd {analysis.model.prior_sd:g}."
    notes += [f"{method_label(fit)}: {fit._resamples.describe()}." for fit in fits if fit._resamples]
    return Table(header, rows, groups, caption, [*notes, *analysis.cautions])
