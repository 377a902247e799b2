"""Roots of inverse information matrices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fmcure_core.numerics.arrays import Floats, Ints

#: In place of a block's number: a parameter that may meet any other, and one that is left out.
BORDER, HELD = -1, -2


def inverse_root(matrix: Floats) -> Floats | None:
    """R with R R' the inverse of the matrix, or None if it is not positive definite."""
    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix)
    if failed or not np.isfinite(factor).all():
        return None
    return lapack.dtrtri(factor)[0]


def ridged_inverse_root(matrix: Floats) -> Floats:
    """The same for a matrix that is positive definite but for rounding."""
    root = inverse_root(matrix)
    ridge = 1e-14
    while root is None:
        if ridge > 1e6:
            raise FloatingPointError("the information matrix overflowed")
        root = inverse_root(matrix + ridge * np.diag(np.abs(matrix.diagonal()) + 1.0))
        ridge *= 100
    return root


class Inverse(NamedTuple):
    """R R', plus on each block's own places the same of its root."""

    root: Floats
    blocks: list[tuple[Ints, Floats]]

    def times(self, vector: Floats) -> Floats:
        product = self.root @ (vector @ self.root)
        for places, root in self.blocks:
            product[places] += root @ (vector[places] @ root)
        return product

    def whole(self) -> Floats:
        matrix = self.root @ self.root.T
        for places, root in self.blocks:
            matrix[places[:, None], places] += root @ root.T
        return matrix


class Arrow:
    """The shape of a matrix whose blocks meet only in a border. It is inverted in time linear in them."""

    def __init__(self, block: Ints) -> None:
        """`block` is that of each parameter."""
        self._size, self._border = len(block), np.flatnonzero(block == BORDER)
        self._blocks = [np.flatnonzero(block == number) for number in range(block.max(initial=BORDER) + 1)]
        self._blocks = [places for places in self._blocks if len(places)]

    def parts(self, matrix: Floats) -> list[Floats]:
        """Returns the border's square, and then each block's rows: against itself, and the border."""
        rows = (matrix[places[:, None], np.r_[places, self._border]] for places in self._blocks)
        return [matrix[self._border[:, None], self._border], *rows]

    def inverse(
        self, parts: list[Floats], root_of: Callable[[Floats], Floats | None] = inverse_root
    ) -> Inverse | None:
        """Eliminates each block from the border. Returns None if the matrix is not positive definite."""
        (left, *rows), blocks = parts, []
        along = np.zeros((self._size, len(left)))
        for places, own in zip(self._blocks, rows, strict=True):
            if (root := root_of(own[:, : len(places)])) is None:
                return None
            half = root.T @ own[:, len(places) :]
            left = left - half.T @ half
            along[places] = -root @ half
            blocks.append((places, root))
        if (root := root_of(left)) is None:
            return None
        if blocks:
            along = along @ root
        along[self._border] = root
        return Inverse(along, blocks)
