"""What an expert would write in NumPy and SciPy."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from numpy import ndarray as Array


def _whitener(x: Array, weights: Array) -> Array:
    root = scipy.linalg.cholesky((x.T * weights) @ x, check_finite=False)
    return scipy.linalg.lapack.dtrtri(root)[0]


def _leverages(x: Array, whiten: Array) -> Array:
    out = np.empty(len(x))
    for at in range(0, len(x), 8192):
        z = x[at : at + 8192] @ whiten
        np.einsum("ij,ij->i", z, z, out=out[at : at + 8192])
    return out


def _top(values: Array, count: int) -> Array:
    return (
        np.argpartition(values, -count)[-count:] if count < len(values) else np.arange(len(values))
    )


def _away_steps(z: Array, weights: Array, eps: float) -> None:
    """Wolfe–Atwood on whitened rows. The weights stay unnormalised, so a step changes one."""
    d, total = z.shape[1], 1.0
    inverse, leverage = np.eye(d, order="F"), np.einsum("ij,ij->i", z, z)
    barrier = np.where(weights > 0, 0, np.inf)
    while True:
        up, down = leverage.argmax(), (leverage + barrier).argmin()
        high, low = leverage.item(up) * total, leverage.item(down) * total
        if high <= (1 + eps) * d:
            weights /= weights.sum()
            return
        i, g = (up, high) if high - d >= d - low else (down, low)
        step = max(-weights.item(i), total * (g - d) / (g * (d - 1)))
        direction = inverse.dot(z[i])
        factor = step / (1 + step * g / total)
        inverse = scipy.linalg.blas.dger(-factor, direction, direction, a=inverse, overwrite_a=True)
        change = z.dot(direction)
        change *= change
        leverage = scipy.linalg.blas.daxpy(change, leverage, a=-factor)
        weights[i] += step
        total += step
        barrier[i] = 0 if weights.item(i) > 0 else np.inf


def design(x: Array, eps: float, steps: Callable[..., None] = _away_steps) -> Array:
    """Away-step Frank–Wolfe on a working set, with rank-one updates."""
    m, d = x.shape
    members = _top(np.einsum("ij,ij->i", x, x), 30 * d)
    weights = np.zeros(m)
    weights[members[scipy.linalg.qr(x[members].T, mode="r", pivoting=True)[1][:d]]] = 1 / d
    while True:
        rows, share = x[members].astype(np.float64), weights[members]
        steps(rows @ _whitener(rows, share), share, 0.9 * eps)
        weights[members] = share
        leverage = _leverages(x, _whitener(rows, share).astype(x.dtype))
        if leverage.max() <= (1 + eps) * d:
            return weights
        members = np.union1d(members[share > 0], _top(leverage, 15 * d))


def packed_squares(x: Array) -> tuple[Array, Array]:
    """Each row's outer product as an upper triangle, and where each pair went."""
    d = x.shape[1]
    a, b = np.triu_indices(d)
    where = np.empty((d, d), np.intp)
    where[a, b] = where[b, a] = np.arange(len(a))
    columns = np.ascontiguousarray(x.T)
    return (columns[a] * columns[b]).T, where


def gram(u: Array, v: Array, rows: Array, cols: Array, is_sorted: bool) -> Array:
    """Sparse counts times packed Khatri–Rao products, then one GEMM."""
    ones, shape = np.ones(len(rows), u.dtype), (len(u), len(v))
    if is_sorted:
        starts = np.searchsorted(rows, np.arange(len(u) + 1))
        counts = scipy.sparse.csr_array((ones, cols, starts), shape)
    else:
        counts = scipy.sparse.csr_array((ones, (rows, cols)), shape)
    (left, a), (right, b) = packed_squares(u), packed_squares(v)
    packed = left.T @ (counts @ np.ascontiguousarray(right))
    size = u.shape[1] * v.shape[1]
    return packed[a[None, :, None, :], b[:, None, :, None]].reshape(size, size)


def panel_ridge(reference: Any, panel: Array, measured: Any, product: str) -> Array:
    """One untuned ridge from the standardised log panel to every gene, in float32 and as counts.

    Both sides are sparse counts. Which way to take their `product` is fastest depends on the
    shapes.
    """
    logs = reference.astype(np.float32).log1p()
    samples, columns = logs.shape[0], logs[:, panel]
    if product == "sparse":
        moment = (columns.T @ logs).toarray()
    elif product == "mixed":
        moment = (logs.T @ columns.toarray()).T
    else:
        moment = columns.toarray().T @ logs.toarray()
    means = np.asarray(logs.sum(axis=0)).ravel() / samples
    moment = moment / samples - np.outer(means[panel], means)
    scales = np.sqrt(moment[np.arange(len(panel)), panel].clip(0)) + 1e-12
    moment /= scales[:, None]
    inverse = np.linalg.inv(moment[:, panel] / scales + np.eye(len(panel), dtype=np.float32))
    z = measured.astype(np.float32).log1p().toarray()
    z = (z - z.mean(axis=0)) / (z.std(axis=0) + 1e-12)
    out = np.linalg.multi_dot([z, inverse, moment])
    out += means
    return np.expm1(out, out=out)


def block(u: Array, core: Array, v: Array, out: Array | None = None) -> Array:
    return np.matmul(u, core @ v.T, out=out)


def _compressed(a: Any) -> Any:
    """Products with COO are slow enough to repay a conversion."""
    return a.tocsr() if scipy.sparse.issparse(a) and a.format == "coo" else a


def svds(a: Any, rank: int, tol: float, solver: str) -> tuple[Array, Array, Array]:
    a = _compressed(a)
    u, values, vt = scipy.sparse.linalg.svds(a, rank, tol=tol, solver=solver, random_state=0)
    order = np.argsort(-values)
    return u[:, order], values[order], vt[order].T


def randomized(a: Any, rank: int, iterations: int, extra: int) -> tuple[Array, Array, Array]:
    from sklearn.utils.extmath import randomized_svd

    a = _compressed(a)
    u, values, vt = randomized_svd(a, rank, n_oversamples=extra, n_iter=iterations, random_state=0)
    return u, values, vt.T


def tuned_ridge(known: Array, panel: Array, given: Array) -> Array:
    """Returns every gene of the new samples, by ridge in float32 in the smaller space.

    One eigendecomposition gives the leave-one-out error of seven penalties on 300 genes.
    """
    means = known.mean(axis=0, dtype=np.float32)
    x = known.take(panel, axis=1).astype(np.float32, copy=False)
    x -= means[panel]
    factors = 1 / np.sqrt(np.einsum("ij,ij->j", x, x) / len(x) + np.float32(1e-12))
    x *= factors
    z = given.astype(np.float32)
    z -= means[panel]
    z *= factors
    by_samples = len(x) < len(panel)
    values, vectors = np.linalg.eigh(x @ x.T if by_samples else x.T @ x)
    kept = values > 1e-6 * values[-1]
    values, vectors = values[kept], vectors[:, kept]
    basis = vectors if by_samples else x @ (vectors / np.sqrt(values))
    others = np.delete(np.arange(known.shape[1]), panel)
    tried = others[:: max(1, len(others) // 300)][:300]
    y = (known[:, tried] - means[tried]).astype(np.float32, copy=False)
    coordinates, squares = basis.T @ y, basis**2

    def held_out_error(penalty: float) -> float:
        shares = values / (values + penalty)
        misses = y - basis @ (shares[:, None] * coordinates)
        return float(np.sum((misses / (1 - 1 / len(x) - squares @ shares)[:, None]) ** 2))

    penalty = min(values.mean() * np.geomspace(0.01, 10, 7, dtype=np.float32), key=held_out_error)
    along = (z @ x.T) @ vectors if by_samples else z @ (vectors * np.sqrt(values))
    # The weights of the known samples sum to zero, so the genes need no centring.
    weights = (along / (values + penalty)) @ basis.T + np.float32(1 / len(x))
    return weights @ known.astype(np.float32, copy=False)


def scran(a: Any, rank: int, threads: int) -> Any:
    """scranpy's IRLBA. It centres each gene, which costs it one rank-one update in a product."""
    import scranpy

    return scranpy.run_pca(a.T, number=rank, num_threads=threads)


def _single(solver: Callable[..., Any], a: Any, *settings: Any) -> Any:
    return solver(a.astype(np.float32, copy=False), *settings)


def accurate_solvers(a: Any, truth: Array) -> dict[str, Callable[[], tuple[Array, Array, Array]]]:
    """Of each family, the cheapest setting that gets every singular value within 1e-4.

    They work in float32, as crossfill does. If the source is not, each call converts it.
    """
    rank, found = len(truth), {}
    families = {
        **{
            f"svds {solver}": [
                partial(_single, svds, a, rank, tol, solver)
                for tol in (0.3, 0.1, 0.03, 1e-2, 1e-3, 0)
            ]
            for solver in ("arpack", "propack")
        },
        **{
            f"randomized +{extra}": [
                partial(_single, randomized, a, rank, n, extra) for n in (1, 2, 3, 4, 6, 8, 11, 16)
            ]
            for extra in (4, 10)
        },
    }
    fastest = np.inf
    for name, settings in families.items():
        for call in settings:
            start, accurate = time.perf_counter(), False
            with suppress(np.linalg.LinAlgError):
                accurate = np.abs(call()[1] / truth - 1).max() <= 1e-4
            seconds = time.perf_counter() - start
            if seconds > 1.5 * fastest:  # It cannot win, and nor can its later settings.
                break
            if accurate:
                found[name], fastest = (seconds, call), min(fastest, seconds)
                break
    return {name: call for name, (seconds, call) in found.items() if seconds <= 1.5 * fastest}


def alternating(a: Array, rank: int, sweeps: int) -> tuple[Array, Array]:
    """Every line's normal equations from one GEMM with packed Khatri–Rao products."""
    seen = ~np.isnan(a)
    filled = np.where(seen, a, 0)
    v = randomized(filled, rank, 1, 4)[2]
    mask = seen.astype(a.dtype)

    def half(mask: Array, filled: Array, basis: Array) -> Array:
        packed, where = packed_squares(basis)
        grams = (mask @ packed)[:, where] + 1e-6 * np.eye(rank)
        found = np.linalg.solve(grams, (filled @ basis)[..., None])[..., 0]
        return scipy.linalg.qr(found, mode="economic", check_finite=False)[0]

    for _ in range(sweeps):
        u = half(mask, filled, v)
        v = half(mask.T, filled.T, u)
    return u, v
