"""What the page says of a study's design."""

from typing import Any

from simstudy.fit.methods import label
from simstudy.summarise.labels import text
from simstudy.summarise.summary import Summary

_MOST_VALUES = 20


def settings(summary: Summary) -> dict[str, str]:
    found = {}
    for name in dict.fromkeys(name for cell in summary.cells for name in cell.settings):
        values = list(dict.fromkeys(text(cell.settings.get(name)) for cell in summary.cells))
        more = [f"and {len(values) - _MOST_VALUES:,} more"] if len(values) > _MOST_VALUES else []
        found[name] = "; ".join(values[:_MOST_VALUES] + more)
    return found


def methods(summary: Summary) -> list[tuple[str, str, str]]:
    """Each one's label, the code that names it, and what it does."""
    found = []
    for name, kind in summary.kinds.built_in.items():
        record = summary.kinds.records[name]
        select: dict[str, Any] = record.get("select", {})
        if kind is None:
            does = "is our own function" + (" and is told the true terms" if record.get("oracle") else "")
        elif kind.oracle:
            does = "fits only the true terms"
        elif kind.penalty is None:
            does = "averages over models, and so drops no term" if kind.settings else "fits every term"
        else:
            criterion = select.get("criterion", "bic" if kind.needs_full_fit else "ebic").upper()
            tuning = "a fixed kappa" if select.get("kappa") is not None else criterion
            how = "from the full fit" if kind.needs_full_fit else "directly, with no standard errors,"
            does = f"selects {how} by {tuning}"
        changes = record.get("options", {}) | record.get("fit", {}) | select
        own = ", ".join(f"{key} = {text(value)}" for key, value in changes.items())
        code = record.get("callable") or record.get("method", name)
        found.append((label(name), code, does + (f", with {own}" if own else "")))
    return found
