"""What a store has done and what is left."""

from collections.abc import Iterator

import numpy as np

from simstudy.store.contents import Contents
from simstudy.store.plan import Plan


def unfinished(contents: Contents) -> Iterator[tuple[Plan, list[int]]]:
    """Each plan with work left, and the shards that it falls to."""
    for plan in latest_plans(contents):
        shards: set[int] = set()
        for key, dealt in plan.deal():
            done = np.all([contents.fits[key][name].done[: len(dealt)] for name in plan.methods], axis=0)
            shards.update(np.unique(dealt[~done]).tolist())
        if shards:
            yield plan, sorted(shards)


def latest_plans(contents: Contents) -> list[Plan]:
    """Plans that together ask for all that the store should hold, without those that another covers."""
    kept: list[Plan] = []
    for plan in contents.plans:
        kept = [other for other in kept if not plan.covers(other)]
        if not any(other.covers(plan) for other in kept):
            kept.append(plan)
    return kept


def as_ranges(numbers: list[int]) -> str:
    """Such as 0-3,7, which is how schedulers take an array's indices."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
