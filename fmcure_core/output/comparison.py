"""Results side by side, in the layout of the paper's Table 3."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fmcure_core.output.summary import counts, reference_levels, worth_listing
from fmcure_core.output.tables import Table, number, p_value
from fmcure_core.results.estimate import Estimate, inner


def side_by_side(fits: Sequence[Estimate], caption: str) -> Table:
    """The fits share their data and their terms."""
    first, tables = fits[0], [fit.coefficients for fit in fits]
    columns = [_columns(table) for table in tables]
    header = ["Variable", *(name for own in columns for name in own)]
    groups = ["", *(fit.label for fit, own in zip(fits, columns, strict=True) for _ in own)]

    def across(label: str, values: Sequence[str]) -> list[str]:
        padded = ([value, *[""] * (len(own) - 1)] for own, value in zip(columns, values, strict=True))
        return [label, *(cell for cells in padded for cell in cells)]

    rows: list[Sequence[str] | str] = []
    for submodel, part in tables[0].groupby("submodel", sort=False):
        rows.append(submodel.capitalize())
        for place, term in worth_listing(part)["term"].items():
            rows.append([term, *(cells[place] for own in columns for cells in own.values())])
    if inner(first).analysis.frailty.is_present:
        rows += ["Variance component", across("θ", [number(fit.theta) for fit in fits])]
    for place, name in enumerate(first.loadings["submodel"]):
        rows.append(across(f"Loading of {name}", [number(fit.loadings["estimate"][place]) for fit in fits]))
    if first.rho is not None:
        rhos = [number(fit.rho or 0.0) if fit.frailty_variance else "not identified" for fit in fits]
        rows.append(across("\N{GREEK SMALL LETTER RHO}", rhos))
        rows.append(across("Frailty variance", [number(fit.frailty_variance) for fit in fits]))
    if any(kappas := [getattr(fit, "kappa", None) for fit in fits]):
        rows.append("Tuning parameters")
        for index, submodel in enumerate(inner(first).analysis.problem.blocks):
            rows.append(
                across(f"κ, {submodel}", [f"{kappa[index]:.3g}" if kappa else "" for kappa in kappas])
            )
    return Table(header, rows, groups, caption, _notes(fits))


def _columns(table: pd.DataFrame) -> dict[str, list[str]]:
    error = "bootstrap SE" if "percentile_lower" in table else "SD" if "inclusion" in table else "ASE"
    cells = [
        f"{number(b)} ({number(se)})" if np.isfinite(se) else number(b)
        for b, se in zip(table["estimate"], table["se"], strict=True)
    ]
    title = f"Estimate ({error})" if table["se"].notna().any() else "Estimate"
    columns = {
        title: [
            cell if kept else "dropped"
            for cell, kept in zip(cells, table.get("selected", cells), strict=True)
        ]
    }
    for name, title in (("inclusion", "Inclusion"), ("selection_frequency", "Selected")):
        if name in table:
            columns[title] = [f"{share:.0%}" for share in table[name]]
    if "selected" not in table and "inclusion" not in table:
        columns["p-value"] = list(map(p_value, table["p_value"]))
    return columns


def _notes(fits: Sequence[Estimate]) -> list[str]:
    """These tables go into manuscripts, so they carry every caveat that a summary does."""
    first, analysis = fits[0], inner(fits[0]).analysis
    head = f"{counts(first)}. {first.message}"
    if analysis.problem.has_cure:
        head += " Incidence models the chance of not being cured."
    if analysis.model.prior_sd is not None:
        head += f" Its scaled coefficients have normal priors with sd {analysis.model.prior_sd:g}."
    holders: dict[str, list[str]] = {}
    for fit in fits:
        for note in fit.notes:
            holders.setdefault(note, []).append(fit.label)
    own = [
        note if len(labels) == len(fits) else f"{' and '.join(labels)}: {note}"
        for note, labels in holders.items()
    ]
    return [head, *reference_levels(first), *own]
