"""The real pairs, from a folder that holds NAME/source and NAME/target, as .tsv.gz or .h5ad."""

import gzip
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import crossfill as cf


def read_side(folder: Path, side: str) -> pd.DataFrame:
    """A table as it is, or the logarithms of an h5ad file's counts."""
    if (table := folder / f"{side}.tsv.gz").exists():
        return pd.read_csv(table, sep="\t", index_col=0).astype(float)
    return np.log1p(cf.read(folder / f"{side}.h5ad").to_df().astype(float))


@cache
def load(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    source, target = (read_side(folder / name, side).to_numpy() for side in ("source", "target"))
    return source, target


def sepsis_from_geo(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """GSE54514 as the paper prepares it: patients × the 300 probes most expressed on day 1.

    It keeps the patients sampled on both of the first two days, and leaves out healthy controls.
    Group, day and patient are read from titles such as "sepsis_survivor, Day_1, ID=7".
    """
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", errors="replace") as file:
        titles = next(line for line in file if line.startswith("!Sample_title")).split("\t")[1:]
    found = pd.Series(titles).str.extract(r'(?i)"?(sepsis.*?)\W+day\D?(\d+)\W+id\W*(\w+)')
    table = cf.read(path).T.set_axis(found[0] + found[2])
    first, second = (table[(found[1] == day).to_numpy()] for day in "12")
    if (patients := first.index.intersection(second.index)).empty:
        raise SystemExit(f"{path}: no patient has both days in the titles, such as {titles[0]}.")
    first, second = first.loc[patients], second.loc[patients]
    probes = first.loc[:, first.notna().all() & second.notna().all()].mean().nlargest(300).index
    return first[probes].to_numpy(), second[probes].to_numpy()
