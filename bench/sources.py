"""Sources with a known truth."""

import numpy as np
import scipy.sparse
from numpy import ndarray as Array


def fading(
    rng: np.random.Generator, shape: tuple[int, int], rank: int, ratio: float = 0.8
) -> tuple[Array, Array, Array]:
    """Gaussian factors with component k scaled by ratioᵏ, plus unit noise; and the two factors."""
    u, v = (rng.standard_normal((length, rank)) for length in shape)
    source = rng.standard_normal(shape)
    source += u * ratio ** np.arange(rank) @ v.T
    return source, u, v


def counts(
    rng: np.random.Generator, shape: tuple[int, int], groups: int, density: float
) -> tuple[scipy.sparse.csr_array, Array, Array]:
    """Poisson counts whose rates depend on the row's group; each row's group; and the rates."""
    m, n = shape
    rates = rng.gamma(0.5, size=(groups, n))
    for _ in range(20):
        rates *= density / np.mean(-np.expm1(-rates))
    group, slabs = rng.integers(groups, size=m), []
    # A column is drawn for each event, from a table in which it stands in proportion to its rate.
    tables = np.array(
        [np.searchsorted(np.cumsum(r) / r.sum(), (np.arange(2**19) + 0.5) / 2**19) for r in rates],
        np.int32,
    )
    for at in range(0, m, 20_000):
        own = group[at : at + 20_000]
        events = rng.poisson(rates.sum(axis=1)[own])
        cols = tables[np.repeat(own, events), rng.integers(2**19, size=events.sum())]
        starts = np.append(0, np.cumsum(events)).astype(np.int32)
        slab = scipy.sparse.csr_array((np.ones(len(cols), np.int32), cols, starts), (len(own), n))
        slab.sum_duplicates()
        slabs.append(slab)
    return scipy.sparse.vstack(slabs, format="csr"), group, rates


def subspace_error(found: Array, truth: Array) -> float:
    """The root mean square sine of the angles between an orthonormal basis and the true span."""
    basis = np.linalg.qr(truth)[0]
    return float(np.linalg.norm(basis - found @ (found.T @ basis)) / np.sqrt(basis.shape[1]))
