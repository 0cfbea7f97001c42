import numpy as np
import pytest

import crossfill as cf


class Tissue:
    """An atlas and a section, of which the first 60 genes are the panel."""

    def __init__(self, **options):
        pytest.importorskip("anndata")
        self.atlas, self.section = cf.simulate.tissue(1500, 1500, 400, 6, **options)
        self.panel = self.section[:, :60].copy()
        self.truth = self.section.X.toarray()[:, 60:]

    def fit(self, target=None, **options):
        return cf.fit(self.atlas, self.panel if target is None else target, new="rows", **options)

    def correlations(self, model, cells=slice(None)):
        """Of the logarithms, for each unmeasured gene."""
        sides = model.predict().X[:, 60:], self.truth
        x, y = (np.log1p(x[cells]) - np.log1p(x[cells]).mean(0) for x in sides)
        return (x * y).sum(0) / np.sqrt((x * x).sum(0) * (y * y).sum(0) + 1e-30)


@pytest.fixture(scope="session")
def same():
    return Tissue(platform_effect=0)


@pytest.fixture(scope="session")
def other():
    return Tissue(platform_effect=0.8)
