"""An average over the models within a fit."""

import numpy as np

from fmcure_core.api.fit import Fit, fit_of
from fmcure_core.api.result import Result
from fmcure_core.output.summary import summarise


class Averaged(Result):
    """Posterior means, standard deviations and quantiles over models, as `Fit.average` returns them.

    `coefficients` also has each term's chance of `inclusion`. theta is the full fit's. The rest is as in
    `Fit`.

    Example:
        >>> fit.average().label
        'Averaged'
    """

    _stages = ("average",)

    @property
    def label(self) -> str:
        return "Averaged"

    @property
    def full(self) -> Fit:
        """The unpenalized fit of all the terms."""
        return fit_of(self._analysis)

    def summary(self) -> str:
        how = "sampled" if self._inner.choice.sampled else "all"
        return summarise(self, f"Averaged over models ({how})", self.full)

    def _columns(self, level: float = 0.95) -> dict[str, np.ndarray]:
        if level != 0.95 and self._inner.resamples is None:
            raise ValueError("An average has only 95% intervals, until it is bootstrapped.")
        posterior, scale, columns = self._inner.choice, self._analysis.scaling.scale, super()._columns(level)
        if self._inner.resamples is None:
            columns |= {
                "lower": posterior.lower / scale,
                "upper": posterior.upper / scale,
                "p_value": posterior.p_value.copy(),
            }
        return columns | {"inclusion": posterior.inclusion.copy()}
