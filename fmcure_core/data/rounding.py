"""The step to which times were rounded."""

import numpy as np

from fmcure_core.arguments import setting
from fmcure_core.cautions import Caution
from fmcure_core.numerics.arrays import Floats


def unit_of(times: Floats) -> float:
    """Returns the largest step of which all the times are multiples, or 0 if there is none."""
    distinct = np.unique(np.r_[0.0, times])
    for step in np.diff(distinct).min() / np.arange(1, 13):
        if distinct[-1] < 1e7 * step:
            # The longest time gives the step more exactly than a difference does.
            step = distinct[-1] / np.round(distinct[-1] / step)
            if np.abs(distinct / step - np.round(distinct / step)).max() < 0.01:
                return float(step)
    return 0.0


def rounding_guess(unit: float) -> Caution:
    finding = f"Times are taken as rounded up to multiples of {unit:.4g}."
    return Caution("guessed-rounding", finding, f"If they are not, give {setting('rounding')}.")
