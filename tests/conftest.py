import os
from pathlib import Path

import numpy as np
import pytest

import crossfill as cf
from crossfill._paired.settings import Settings

SHARED = Path(os.environ.get("CROSSFILL_TEST_DATA", Path(__file__).parents[2] / "shared"))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=[1, 3])
def threads(request):
    with cf.threads(request.param):
        yield request.param


@pytest.fixture
def settings(monkeypatch):
    """Call it to change the default fit's settings for the rest of the test."""
    return lambda **changes: monkeypatch.setattr(
        "crossfill._paired.fit.Settings", lambda: Settings(**changes)
    )


def _read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


LAYOUTS = {
    "c": np.ascontiguousarray,
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": _read_only,
    "big-endian": lambda a: a.astype(a.dtype.newbyteorder(">")),
}


@pytest.fixture(params=LAYOUTS)
def layout(request):
    """Returns an equal array stored another way."""
    return LAYOUTS[request.param]


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("no reference data; set CROSSFILL_TEST_DATA to its folder")
    return SHARED


@pytest.fixture(scope="session")
def real_pair(shared):
    import pandas as pd

    def load(name):
        return tuple(
            pd.read_csv(shared / "data" / name / f"{side}.tsv.gz", sep="\t", index_col=0)
            for side in ("source", "target")
        )

    return load
