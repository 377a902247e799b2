"""What kind of method stands behind each name in a store."""

from typing import Any

from simstudy.fit.methods import BUILT_IN, BuiltIn
from simstudy.store.contents import Contents


class MethodKinds:
    def __init__(self, contents: Contents) -> None:
        #: As the latest plan records each.
        self.records: dict[str, dict[str, Any]] = {
            name: record for plan in contents.plans for name, record in plan.methods.items()
        }
        self.built_in: dict[str, BuiltIn | None] = {
            name: BUILT_IN.get(self.records[name].get("method", name)) for name in contents.methods
        }
        #: They are told the true terms, so they are a yardstick and never a rival.
        self.oracles = [
            name
            for name, kind in self.built_in.items()
            if (kind.oracle if kind else self.records[name].get("oracle"))
        ]
        #: Those that can drop a term. Of a user's function, only its results tell.
        self.selectors = [
            name
            for name, kind in self.built_in.items()
            if (kind.penalty is not None if kind else name not in self.oracles and _drops(contents, name))
        ]


def _drops(contents: Contents, method: str) -> bool:
    return any(
        (fits.values["estimate"][:, [each.is_slope for each in cell.scenario.truths]] == 0).any()
        for cell in contents.cells
        if (fits := contents.fits[cell.key].get(method))
    )
