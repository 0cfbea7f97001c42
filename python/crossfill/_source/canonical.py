"""Fixes the signs and rotations that a singular value decomposition leaves open."""

from itertools import pairwise

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._storage.dense import Dense

TIE = 1e-10  # Relative differences below this are rounding.


def _first_largest(values: Array) -> int:
    return int((values >= values.max() * (1 - 1e-8)).argmax())


def _pivot_rotation(basis: Array) -> Array:
    """Returns a rotation that points each vector at the longest row that the earlier ones leave."""
    rest = np.eye(basis.shape[1])
    rotation = np.empty_like(rest)
    lengths = np.einsum("ij,ij->i", basis, basis)
    for k in range(len(rest)):
        direction = rest @ basis[_first_largest(lengths)]
        rotation[:, k] = direction = direction / np.linalg.norm(direction)
        rest -= np.outer(direction, direction)
        lengths -= (basis @ direction) ** 2
    return rotation


def settle(u: Array, values: Array, v: Array) -> None:
    """Turns tied vectors to the pivot basis of their span, and fixes every sign, in place.

    A vector that is not tied has its first largest entry positive.
    """
    tied = values[:-1] - values[1:] <= TIE * values[:-1]
    if tied.any():
        for start, stop in pairwise([0, *np.flatnonzero(~tied) + 1, len(values)]):
            if stop - start > 1:
                rotation = _pivot_rotation(u[:, start:stop])
                for basis in (u, v):
                    basis[:, start:stop] = linalg.times(basis[:, start:stop], rotation)
    totals = Dense(u).line_totals(1.0)[1]
    high, low = totals.highs, -totals.lows
    signs = np.where(high > low, 1.0, -1.0)
    for k in np.flatnonzero(np.abs(high - low) <= 1e-8 * high):
        signs[k] = np.sign(u[_first_largest(np.abs(u[:, k])), k])
    u *= signs
    v *= signs
