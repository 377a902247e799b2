"""Measures that need the fit itself, and so are taken as it is made: the user's, and the cure fraction's."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import fmcure_core as fm
from fmcure_core.shared import AS_GOOD_AS_ZERO, inner
from simstudy.fit.data_set import DataSet
from simstudy.fit.outcome import Outcome
from simstudy.identity import digest
from simstudy.user_code.python_code import OwnCode

#: The first two are worked out from the stored estimates, and cost no new fit.
FROM_ESTIMATES = ("fdr", "rmse")
BUILT_IN_MEASURES = (*FROM_ESTIMATES, "cure_fraction")
_MOST_NUMBERS = 200


@dataclass(frozen=True)
class FitMeasure:
    name: str
    #: None for the cure fraction.
    code: OwnCode | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def definition(self) -> str:
        return self.name if self.code is None else digest([self.code.fingerprint, self.options])

    def applies_to(self, result: object, outcome: Outcome) -> bool:
        """Returns whether the measure is taken of this fit.

        The cure fraction holds where incidence is separated. To leave those fits out would bias its coverage.
        """
        if outcome.counts:
            return True
        return self.code is None and isinstance(result, fm.Fit) and inner(result).analysis.has_cure_profile

    def take(self, result: object, data_set: DataSet) -> dict[str, float]:
        """Returns its numbers by key. A lone number has the empty key."""
        if self.code is None:
            return _of_cure_fraction(result, data_set)
        value = data_set.call(self.code, result, data_set.data, purposes=(4, 5), options=self.options)
        numbers = dict(value) if isinstance(value, dict | pd.Series) else {"": value}
        for each in numbers.values():
            if each is not None and (np.ndim(each) or np.asarray(each).dtype.kind not in "biuf"):
                raise ValueError(
                    f"A measure must return a number or a dict of them, not a {type(each).__name__}."
                )
        if len(numbers) > _MOST_NUMBERS:
            raise ValueError(f"A measure can return up to {_MOST_NUMBERS} numbers.")
        return {str(key): math.nan if each is None else float(each) for key, each in numbers.items()}


def _of_cure_fraction(result: object, data_set: DataSet) -> dict[str, float]:
    if not isinstance(result, fm.Fit | fm.Selection | fm.Averaged):
        return {}
    truth, estimate = data_set.generator.cure_fraction, result.cure_fraction
    numbers = {"truth": truth, "error": estimate - truth}
    if (interval := result.cure_fraction_interval) is not None:
        numbers |= {
            "coverage": float(interval[0] <= truth <= interval[1]),
            "width": interval[1] - interval[0],
            "reaches_zero": float(interval[0] < AS_GOOD_AS_ZERO),
        }
    return numbers
