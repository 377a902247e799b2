"""Anderson acceleration of a fixed-point iteration."""

import numpy as np
from scipy.linalg import lapack

from fmcure_core.numerics.arrays import Floats


class Anderson:
    """Mixes the last few steps so that their combined residual is least in a weighted norm."""

    def __init__(self, weights: Floats, memory: int = 8) -> None:
        self._weights = weights
        self._residual_changes = np.empty((memory, len(weights)))
        self._image_changes = np.empty((memory, len(weights)))
        self._gram = np.empty((memory, memory))
        self._stored = 0
        self._last: tuple[Floats, Floats] | None = None

    def forget(self) -> None:
        self._stored = 0
        self._last = None

    def map_changed(self) -> None:
        """Keeps what was learnt, but takes no difference between the old map and the new."""
        self._last = None

    def observe(self, point: Floats, step: Floats) -> None:
        residual, image = step * self._weights, point + step
        if self._last is not None:
            change = residual - self._last[0]
            length = np.sqrt(change @ change)
            if length > 0:
                slot = self._stored % len(self._gram)
                np.divide(change, length, out=self._residual_changes[slot])
                np.divide(image - self._last[1], length, out=self._image_changes[slot])
                self._stored += 1
                used = min(self._stored, len(self._gram))
                products = self._residual_changes[:used] @ self._residual_changes[slot]
                self._gram[slot, :used] = self._gram[:used, slot] = products
                self._gram[slot, slot] += 1e-10
        self._last = residual, image

    def accelerate(self, step: Floats) -> Floats | None:
        """A better step from the last point observed, or None when there is nothing to go on."""
        used = min(self._stored, len(self._gram))
        if not used or self._last is None:
            return None
        overlap = self._residual_changes[:used] @ self._last[0]
        _, mixture, failed = lapack.dposv(self._gram[:used, :used], overlap)
        return None if failed else step - mixture @ self._image_changes[:used]
