"""Simulates an atlas of single cells and a section of the same tissue, as raw counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import optional
from crossfill._core.machine import require_memory
from crossfill.simulate.pairs import Seed, generator

_STATES = 6  # Continuous programmes, which vary within every type.
_MARKER_SHARE = 0.04  # Of the genes, for each type.
_MEAN_COUNT = 0.6  # Of a gene in a cell of the atlas, as in droplet sequencing.
_SPACING = 10.0  # Between cells, in micrometres.
_STRAYS = 0.15  # The share of cells that lie outside their type's layer.


@dataclass(frozen=True)
class _Biology:
    """Holds the logarithms of the genes' rates."""

    types: Array  # Types × genes.
    states: Array  # States × genes.
    shares: Array  # Of the types, of which the last is the rarest.

    @classmethod
    def drawn(cls, genes: int, types: int, rng: np.random.Generator) -> "_Biology":
        markers = (rng.random((types, genes)) < _MARKER_SHARE) * rng.uniform(1, 3, (types, genes))
        logs = rng.normal(0, 1.2, genes) + rng.normal(0, 0.3, (types, genes)) + markers
        shares = 1 / np.arange(1, types + 1)
        return cls(logs, rng.normal(0, 0.2, (_STATES, genes)), shares / shares.sum())

    def counts(self, kinds: Array, states: Array, factors: Any, rng: np.random.Generator) -> Any:
        from scipy.sparse import csr_matrix

        rates = np.exp(self.types[kinds] + states @ self.states)
        rates *= _MEAN_COUNT / rates.mean(axis=1, keepdims=True)
        depths = rng.lognormal(0, 0.5, (len(kinds), 1))
        return csr_matrix(rng.poisson(rates * depths * factors).astype(np.int32))


def _annotated(counts: Any, kinds: Array, prefix: str) -> Any:
    import pandas as pd

    cells, genes = counts.shape
    types = pd.Categorical([f"type {k + 1}" for k in kinds])
    obs = pd.DataFrame({"cell_type": types}, [f"{prefix}_{k}" for k in range(cells)])
    var = pd.DataFrame(index=[f"Gene{k}" for k in range(genes)])
    return optional("anndata", "formats").AnnData(counts, obs, var)


def tissue(
    atlas_cells: int = 3000,
    section_cells: int = 4000,
    genes: int = 1000,
    types: int = 8,
    *,
    platform_effect: float = 0.5,
    seed: Seed = 0,
) -> tuple[Any, Any]:
    """Simulates an atlas and a section of one tissue, with cell types, uneven depth and space.

    The section has every gene, so that predictions from a panel can be checked against it. Its
    types lie in wavy layers, and its cells' states change smoothly across it.

    Parameters
    ----------
    atlas_cells : int
        The number of cells in the atlas.
    section_cells : int
        The number in the section.
    genes : int
        The number of genes.
    types : int
        The number of cell types. The k-th is 1 / k as common as the first.
    platform_effect : float
        The standard deviation of the logarithm of the factor by which the section's platform
        changes each gene. Zero gives the atlas's own platform.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    (AnnData, AnnData)
        Raw counts with `obs["cell_type"]`. The section also has `obsm["spatial"]`.

    Examples
    --------
    >>> import crossfill as cf
    >>> atlas, section = cf.simulate.tissue(300, 200, 100)
    >>> section.obsm["spatial"].shape
    (200, 2)
    """
    sizes = {
        "atlas_cells": atlas_cells,
        "section_cells": section_cells,
        "genes": genes,
        "types": types,
    }
    for name, size in sizes.items():
        checks.integer(size, name, 1)
    effect = checks.real(platform_effect, "platform_effect", 0, 10, closed=True)
    require_memory(32.0 * max(atlas_cells, section_cells, types) * genes, "this tissue")
    rng = generator(seed)
    biology = _Biology.drawn(genes, types, rng)

    kinds = rng.choice(types, atlas_cells, p=biology.shares)
    counts = biology.counts(kinds, rng.normal(size=(atlas_cells, _STATES)), 1, rng)
    atlas = _annotated(counts, kinds, "atlas")

    places = rng.random((section_cells, 2))
    heights = (places[:, 1] + 0.08 * np.sin(2 * np.pi * places[:, 0])) % 1
    heights = np.where(rng.random(section_cells) < _STRAYS, rng.random(section_cells), heights)
    kinds = np.searchsorted(np.cumsum(biology.shares)[:-1], heights)
    # Half of each state's variance is a wave across the section, and half is the cell's own.
    waves = np.sin(places @ rng.normal(0, 8, (2, _STATES)) + rng.uniform(0, 2 * np.pi, _STATES))
    states = waves + rng.normal(0, np.sqrt(0.5), waves.shape)
    counts = biology.counts(kinds, states, np.exp(effect * rng.normal(size=genes)), rng)
    section = _annotated(counts, kinds, "cell")
    section.obsm["spatial"] = places * _SPACING * np.sqrt(section_cells)
    return atlas, section
