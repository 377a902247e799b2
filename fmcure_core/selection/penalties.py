"""The penalties. `size` is |b|, and `kappa` broadcasts against it."""

from typing import Protocol

import numpy as np

from fmcure_core.numerics.arrays import Floats


class Penalty(Protocol):
    label: str

    def slope(self, size: Floats, kappa: Floats, unpenalized: Floats) -> Floats:
        """The first derivative in |b|."""

    def bend(self, size: Floats, kappa: Floats) -> Floats:
        """The second derivative in |b|."""

    def kappa_range(self, curvature: Floats, unpenalized: Floats) -> tuple[float, float]:
        """A kappa that removes every term, and one that removes none, for a loss with this curvature."""


def _floored(unpenalized: Floats) -> Floats:
    # An estimate of exactly zero, as symmetric data can give, must not make a weight infinite.
    return np.maximum(np.abs(unpenalized), 1e-12)


class AdaptiveLasso:
    label = "Adaptive lasso"

    def slope(self, size: Floats, kappa: Floats, unpenalized: Floats) -> Floats:
        return np.broadcast_to(kappa / _floored(unpenalized), size.shape)

    def bend(self, size: Floats, kappa: Floats) -> Floats:
        return np.zeros_like(size)

    def kappa_range(self, curvature: Floats, unpenalized: Floats) -> tuple[float, float]:
        size = _floored(unpenalized)
        # Until a term is removed, each moves towards zero at this rate in kappa.
        rate = np.abs(np.linalg.solve(curvature, np.copysign(1.0 / size, unpenalized)))
        every = (_floored(curvature @ unpenalized) * size).max()
        return 1.001 * every, 0.01 / (rate / size).max()


class Scad:
    label = "SCAD"
    a = 3.7

    def slope(self, size: Floats, kappa: Floats, unpenalized: Floats) -> Floats:
        return np.minimum(kappa, np.maximum(self.a * kappa - size, 0.0) / (self.a - 1.0))

    def bend(self, size: Floats, kappa: Floats) -> Floats:
        return ((size > kappa) & (size < self.a * kappa)) / (1.0 - self.a)

    def kappa_range(self, curvature: Floats, unpenalized: Floats) -> tuple[float, float]:
        size = _floored(unpenalized)
        return 1.001 * max(size.max(), np.abs(curvature @ unpenalized).max()), 0.999 * size.min() / self.a


PENALTIES: dict[str, Penalty] = {"alasso": AdaptiveLasso(), "scad": Scad()}
