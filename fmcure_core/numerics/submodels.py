"""The submodels, and the named blocks that their coefficients form in one vector."""

from collections.abc import Mapping
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from fmcure_core.numerics.arrays import Bools, Ints


class Submodel(NamedTuple):
    #: A hazard has no intercept, and its design has a row for each piece of a gap. Any other has an
    #: intercept, and a row for each gap.
    is_hazard: bool
    #: What it models; what the exponential of a slope is called, also on an axis; and what one above 1 means.
    models: str
    ratio: str
    axis: str
    above_one: str


#: In the order of the coefficients.
SUBMODELS = {
    "incidence": Submodel(
        False,
        "the chance of NOT being cured",
        "Odds ratio",
        "Odds ratio of not being cured",
        "less chance of cure",
    ),
    "latency": Submodel(
        True, "the hazard of the uncured", "Hazard ratio", "Hazard ratio of the uncured", "earlier events"
    ),
    "death": Submodel(True, "the hazard of death", "Hazard ratio", "Hazard ratio of death", "earlier death"),
}


class Blocks(dict[str, slice]):
    """Where each submodel's coefficients lie. Without cure, the incidence block is empty."""

    @classmethod
    def of_sizes(cls, sizes: Mapping[str, int], first: int = 0) -> Self:
        ends = list(accumulate(sizes.values(), initial=first))
        return cls(zip(sizes, map(slice, ends, ends[1:]), strict=True))

    @property
    def sizes(self) -> dict[str, int]:
        return {name: block.stop - block.start for name, block in self.items()}

    @property
    def number(self) -> Ints:
        """For each coefficient, the place of its block."""
        return np.repeat(np.arange(len(self)), list(self.sizes.values()))

    def slopes(self, name: str) -> slice:
        """Returns a block without its intercept."""
        block = self[name]
        return block if SUBMODELS[name].is_hazard else slice(min(block.start + 1, block.stop), block.stop)

    @property
    def is_intercept(self) -> Bools:
        marks = np.ones(len(self.number), dtype=bool)
        for name in self:
            marks[self.slopes(name)] = False
        return marks

    def within(self, name: str, places: Ints) -> Ints:
        """Returns those of the places that lie in a block, counted from its start."""
        block = self[name]
        return places[(places >= block.start) & (places < block.stop)] - block.start
