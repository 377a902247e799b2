"""The penalties. `size` is |b|, and `kappa` broadcasts against it."""

from typing import Protocol

import numpy as np

from fmcure_core.numerics.arrays import Floats


class Penalty(Protocol):
    label: str

    def value(self, size: Floats, kappa: Floats, unpenalized: Floats) -> Floats: ...

    def slope(self, size: Floats, kappa: Floats, unpenalized: Floats) -> Floats:
        """The first derivative in |b|."""

    def bend(self, size: Floats, kappa: Floats) -> Floats:
        """The second derivative in |b|."""

    def removing_all(self, pull: Floats, unpenalized: Floats) -> float:
        """A kappa that removes every term, where `pull` is the slope of the loss at zero."""

    def kappa_range(self, curvature: Floats, unpenalized: Floats) -> tuple[float, float]:
        """That kappa and one that removes no term, for a loss with this curvature."""


def _floored(unpenalized: Floats) -> Floats:
    # An estimate of exactly zero, as symmetric data can give, must not make a weight infinite.
    return np.maximum(np.abs(unpenalized), 1e-12)


class Lasso:
    label = "Lasso"

    def _scale(self, unpenalized: Floats) -> Floats:
        return np.ones_like(unpenalized)

    def value(self, size: Floats, kappa: Floats, unpenalized: Floats) -> Floats:
        return size * self.slope(size, kappa, unpenalized)

    def slope(self, size: Floats, kappa: Floats, unpenalized: Floats) -> Floats:
        return np.broadcast_to(kappa / self._scale(unpenalized), size.shape)

    def bend(self, size: Floats, kappa: Floats) -> Floats:
        return np.zeros_like(size)

    def removing_all(self, pull: Floats, unpenalized: Floats) -> float:
        return 1.001 * (_floored(pull) * self._scale(unpenalized)).max()

    def kappa_range(self, curvature: Floats, unpenalized: Floats) -> tuple[float, float]:
        # Until a term is removed, each moves towards zero at this rate in kappa.
        rate = np.abs(np.linalg.solve(curvature, np.copysign(1.0 / self._scale(unpenalized), unpenalized)))
        return self.removing_all(curvature @ unpenalized, unpenalized), 0.01 / (
            rate / _floored(unpenalized)
        ).max()


class AdaptiveLasso(Lasso):
    label = "Adaptive lasso"

    def _scale(self, unpenalized: Floats) -> Floats:
        return _floored(unpenalized)


class _Folded:
    """Its slope is kappa up to `knee` kappas, and falls in a straight line to 0 at `a` kappas."""

    knee: float
    a: float

    def value(self, size: Floats, kappa: Floats, unpenalized: Floats) -> Floats:
        size = np.minimum(size, self.a * kappa)
        return kappa * size - np.maximum(size - self.knee * kappa, 0.0) ** 2 / (2.0 * (self.a - self.knee))

    def slope(self, size: Floats, kappa: Floats, unpenalized: Floats) -> Floats:
        return np.minimum(kappa, np.maximum(self.a * kappa - size, 0.0) / (self.a - self.knee))

    def bend(self, size: Floats, kappa: Floats) -> Floats:
        return ((size > self.knee * kappa) & (size < self.a * kappa)) / (self.knee - self.a)

    def removing_all(self, pull: Floats, unpenalized: Floats) -> float:
        size, strongest = _floored(unpenalized).max(), np.abs(pull).max()
        return 1.001 * (max(size / self.knee, strongest) if self.knee else strongest + size / self.a)

    def kappa_range(self, curvature: Floats, unpenalized: Floats) -> tuple[float, float]:
        return self.removing_all(curvature @ unpenalized, unpenalized), 0.999 * _floored(
            unpenalized
        ).min() / self.a


class Scad(_Folded):
    label, knee, a = "SCAD", 1.0, 3.7


class Mcp(_Folded):
    label, knee, a = "MCP", 0.0, 3.0


PENALTIES: dict[str, Penalty] = {"alasso": AdaptiveLasso(), "scad": Scad(), "mcp": Mcp(), "lasso": Lasso()}
#: The adaptive lasso needs an unpenalized fit.
DIRECT_PENALTIES = ("mcp", "scad", "lasso")
