"""Rewriting a store. New files are durable before old ones go, so a crash leaves only harmless copies."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from simstudy.store.files import remove, sync_folder
from simstudy.store.folder import Store
from simstudy.store.parquet import fits_in, texts_at

_ROWS_PER_FILE = 1_000_000
_ABANDONED_AFTER_SECONDS = 86_400


def open_existing(out: Path) -> Store:
    Store(out)  # Refuses a folder that holds no study, where opening it for writing would start one.
    store = Store(out, writing=True)
    store.plans()  # Refuses a newer format before anything is rewritten.
    return store


def compact(store: Store, unwanted: Callable[[str, str], bool] = lambda scenario, method: False) -> int:
    """Merges the results into few files, without copies. Returns how many unwanted fits it removed."""
    # A fit that was made again, with more time or for a new measure, is no copy.
    seen: dict[tuple[str, str, str], set[tuple[int, str]]] = defaultdict(set)
    parts: list[pa.Table] = []
    sources: list[Path] = []
    removed = 0

    def replace_sources() -> None:
        if parts:
            store.add(pa.concat_tables(parts))
            sync_folder(store.results)
        for path in sources:
            remove(path)
        parts.clear()
        sources.clear()

    # Listed once: a second listing would show this compaction its own output, as copies to delete.
    for path, table in store.tables(relist=False):
        kept = []
        for names, replications, rows in fits_in(table):
            fits = list(zip(replications.tolist(), texts_at(table, "extras", rows[:, 0]), strict=True))
            new = np.array([fit not in seen[names] for fit in fits])
            seen[names].update(fits)
            if unwanted(*names[:2]):
                removed += int(new.sum())
            elif new.any():
                kept.append(rows[new].ravel())
        if kept:
            parts.append(table.take(np.concatenate(kept)))
        sources.append(path)
        if sum(map(len, parts)) >= _ROWS_PER_FILE:
            replace_sources()
    replace_sources()
    store.prune_repeats()
    for path in store.root.rglob(".*.tmp"):
        with suppress(FileNotFoundError):
            if time.time() - path.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                path.unlink()
    return removed


def discard(store: Store, methods: tuple[str, ...], generators: tuple[str, ...]) -> int:
    """Forgets some methods, and the scenarios of some generators. Returns the number of fits removed."""
    plans = store.plans()
    for kind, names in (("methods", methods), ("generators", generators)):
        known = sorted({name for plan in plans.values() for name in getattr(plan, kind)})
        if unknown := [name for name in names if name not in known]:
            raise ValueError(
                f"{store.out} has no {unknown[0]!r}. Its {kind} are: {', '.join(known) or 'none'}."
            )
    cells = {
        key
        for plan in plans.values()
        for key, cell in plan.cells.items()
        if cell.scenario.generator in generators
    }
    removed = compact(store, lambda scenario, method: scenario in cells or method in methods)
    for path, plan in plans.items():
        rest = replace(
            plan,
            cells=_without(plan.cells, cells),
            replications=_without(plan.replications, cells),
            methods=_without(plan.methods, methods),
            generators=_without(plan.generators, generators),
        )
        if not (rest.cells and rest.methods) or store.write_plan(rest) != path:
            remove(path)
    return removed


def _without(entries: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if key not in keys}
