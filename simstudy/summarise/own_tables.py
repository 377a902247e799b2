"""Tables laid out as the user asks: which settings lead the rows, which terms, and which measures."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from fmcure_core.shared import first_few, require_choice
from simstudy.summarise.labels import text
from simstudy.summarise.measures import OF_SUBMODELS, OF_TERMS
from simstudy.summarise.summary import Summary

DEFAULT_MEASURES = ("bias", "ese", "rmse", "coverage", "rejection")


def require_layout(
    key: str, layout: dict[str, list[str]], settings: Sequence[str], terms: Sequence[str], own: Sequence[str]
) -> None:
    """`terms` are as submodel.term, and `own` names the study's measures."""
    for name in layout["rows"]:
        require_choice(f"Each of {key}rows", name, dict.fromkeys(["method", "term", *settings]))
    for name in layout["terms"]:
        if not any(_is_named(name, term) for term in terms):
            raise ValueError(
                f"{key}terms has {name!r}, which is no estimand. Give one of: {first_few(terms, 30)}."
            )
    for name in layout["measures"]:
        if not any(f"{name}.".startswith(f"{each}.") for each in own):
            require_choice(f"Each of {key}measures", name, [*OF_TERMS, *OF_SUBMODELS, *own])


def _is_named(name: str, term: str) -> bool:
    """A term may be given without its submodel, and then stands for all that have it."""
    return name in (term, term.partition(".")[2])


def own_table(
    summary: Summary, rows: Sequence[str], terms: Sequence[str], measures: Sequence[str]
) -> pd.DataFrame:
    """Returns a row for each scenario, method and term.

    Nothing is averaged: a setting that varies and is not in `rows` is added to them.
    """
    measures, records = measures or DEFAULT_MEASURES, []
    is_by_term = any(name in OF_TERMS + OF_SUBMODELS for name in measures)
    lead = [*rows]
    for name in summary.labels.factors if rows else summary.labels.factors or ["m"]:
        seen = [tuple(text(cell.settings.get(each)) for each in lead) for cell in summary.cells]
        values = [summary.labels.value(cell, name) for cell in summary.cells]
        if not rows or len(set(zip(seen, values, strict=True))) > len(set(seen)):
            lead.append(name)
    lead = list(dict.fromkeys([*lead, "method", "term"]))
    for cell in summary.cells:
        values_of = {name: cell.settings.get(name, summary.labels.value(cell, name)) for name in lead}
        settings = {
            name: text(each) if isinstance(each, list | tuple) else each for name, each in values_of.items()
        }
        for method, fits in summary.contents.fits[cell.key].items():
            of_submodels = {row["submodel"]: row for row in summary.rows("selection", cell, method)}
            of_fits = summary.rows("measures", cell, method)
            for row in _of_terms(summary.rows("estimates", cell, method), terms) if is_by_term else [{}]:
                record = settings | {"method": method, "term": row.get("full_name")}
                record |= {"truth": row["truth"]} if row else {}
                for name in measures:
                    record |= _values(name, of_submodels.get(row.get("submodel"), {}) | row, of_fits)
                records.append(record | {"n": row.get("n", fits.counted.sum()), "failed": fits.failed.sum()})
    if not records:
        return pd.DataFrame(columns=lead)
    frame = pd.DataFrame(records)
    frame = frame[[*frame.columns.drop(["n", "failed"]), "n", "failed"]]
    order = pd.DataFrame({name: pd.factorize(frame[name], use_na_sentinel=False)[0] for name in lead})
    frame = frame.loc[order.sort_values(lead, kind="stable").index].reset_index(drop=True)
    return frame if is_by_term else frame.drop(columns="term")


def _of_terms(rows: list[dict[str, Any]], terms: Sequence[str]) -> list[dict[str, Any]]:
    rows = [row | {"full_name": f"{row['submodel']}.{row['term']}"} for row in rows]
    if not terms:
        return [row for row in rows if row["n"]]
    return [row for name in terms for row in rows if _is_named(name, row["full_name"])]


def _values(name: str, of_term: dict[str, Any], of_fits: list[dict[str, Any]]) -> dict[str, Any]:
    if name in OF_TERMS + OF_SUBMODELS:
        return {each: of_term.get(each, float("nan")) for each in (name, f"{name}_mcse")}
    found = (row for row in of_fits if f"{row['measure']}.".startswith(f"{name}."))
    return {row["measure"] + end: row["mean" + end] for row in found for end in ("", "_mcse")}
