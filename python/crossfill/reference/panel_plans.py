"""Plans a panel for new samples."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.settings import PanelPlanSettings


def panel_plan(reference: Array, count: int, groups: Array | None = None) -> Array:
    """Picks, in turn, the gene that leaves least unknown about the factors that all genes share.

    Parameters
    ----------
    reference : array
        Samples × genes, with no gaps.
    count : int
        How many to pick.
    groups : array, optional
        Each sample's type, numbered from 0.

    Returns
    -------
    array
        The positions of the genes, in order.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> source, truth = (x.to_numpy()[:40, :20] for x in cf.datasets.cptac())
    >>> len(cf.reference.panel_plan(source, 4))
    4
    """
    settings, (length, genes) = PanelPlanSettings(), reference.shape
    weights = (
        np.ones(length) if groups is None else np.bincount(groups)[groups] ** -settings.type_balance
    )

    def weighted(values: Array) -> Array:
        """Returns the values centred and weighted, with columns of unit length."""
        values = (values - np.average(values, 0, weights)) * np.sqrt(weights)[:, None]
        return values / np.linalg.norm(values, axis=0)

    x, rank = weighted(reference), min(settings.factors, min(length, genes) // 2)
    first, of_types = np.zeros((genes, 0)), np.zeros((1, 0))
    if groups is not None:  # The types span the first factors, and the others come from the rest.
        types = weighted(np.eye(groups.max() + 1)[groups])
        basis = np.linalg.svd(types)[0][:, : groups.max()]
        first, of_types = x.T @ basis, types.T @ basis
        x = x - basis @ first.T
        first *= np.maximum(1 - 1 / (length * first**2), 0)
    _, values, axes = np.linalg.svd(x, full_matrices=False)
    variances = values[:rank] ** 2
    noise = np.sum(values[rank:] ** 2) / genes * (1 + genes / length)
    signals = np.maximum(variances - noise, settings.least_noise * variances)
    loadings = np.hstack([first, axes[:rank].T * np.sqrt(signals)])
    of_types = np.pad(of_types, [(0, 0), (0, rank)])
    shared = (loadings**2).sum(axis=1)
    cost = (loadings.T / np.sqrt(shared + settings.least_noise)) @ loadings
    cost = cost / cost.trace() + settings.type_weight * of_types.T @ of_types / len(of_types)
    z = loadings / np.sqrt(np.maximum(1 - shared, 0) + settings.noise)[:, None]

    def unknown(picks: list[int]) -> float:
        return float(np.trace(np.linalg.solve(np.eye(len(cost)) + z[picks].T @ z[picks], cost)))

    picks: list[int] = []
    for _ in range(count):
        picks.append(min(set(range(len(z))) - set(picks), key=lambda g: unknown([*picks, g])))
    return np.array(picks)
