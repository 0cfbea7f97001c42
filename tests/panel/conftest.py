import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def cells():
    """Counts of 900 cells × 240 genes, with six programmes and uneven depth."""
    rng = np.random.default_rng(0)
    rates = rng.dirichlet(np.full(6, 0.3), 900) @ rng.gamma(0.4, 1, (6, 240))
    rates *= rng.lognormal(0.5, 1, 240) * rng.lognormal(0, 0.3, (900, 1))
    names = [f"cell{k}" for k in range(900)], [f"g{k}" for k in range(240)]
    return pd.DataFrame(rng.poisson(rates), *names).astype(float)


@pytest.fixture(scope="session")
def split(cells):
    """A reference, the truth of other cells, and those cells' panel, all on a log scale."""
    logs = np.log1p(cells)
    return logs[:600], logs[600:], logs.iloc[600:, ::6]
