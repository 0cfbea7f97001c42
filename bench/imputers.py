"""PanelImputer beside scikit-learn's imputers: python bench/imputers.py [DATA/panels]."""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

import crossfill as cf
import panels
from crossfill.sklearn import PanelImputer
from harness import print_header, print_row

SAMPLES, GENES = 450, 100  # At this size IterativeImputer takes up to a second.
MEASURED, SCATTERED = 0.3, 0.2  # The share of columns in the panel, and of values in the gaps.
ROUNDS = 3  # Of IterativeImputer, each of which fits a regression for every gene.


def sets(folder: Path | None) -> Iterator[tuple[str, Array]]:
    for name, table in zip(("CPTAC mRNA", "CPTAC protein"), cf.datasets.cptac(), strict=True):
        yield name, table.to_numpy().T
    for name in panels.NAMES if folder else ():
        yield name, panels.load(folder, name)[0]


def score(imputer: Any, reference: Array, truth: Array, gaps: Array) -> str:
    """The root mean square error over that of the means, and the time to fit and transform."""
    new, start = np.where(gaps, np.nan, truth), time.perf_counter()
    filled = imputer.fit(reference).transform(new)
    seconds = time.perf_counter() - start
    ours, means = (np.linalg.norm((x - truth)[gaps]) for x in (filled, reference.mean(axis=0)))
    return f"{ours / means:.3f} ({1000 * seconds:,.0f} ms)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder of references and targets")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for category in (cf.CrossfillWarning, ConvergenceWarning):
        warnings.simplefilter("ignore", category)
    print_header(
        "Set", "Gaps", "`PanelImputer`", "With `panel`", "`KNNImputer`", "`IterativeImputer`"
    )
    for name, whole in sets(args.data):
        rng = np.random.default_rng(args.seed)
        whole = rng.permutation(whole)[:SAMPLES, rng.permutation(whole.shape[1])[:GENES]]
        reference, truth = np.split(whole, [2 * len(whole) // 3])
        is_panel = np.arange(whole.shape[1]) < MEASURED * whole.shape[1]
        patterns = {
            "Columns": np.broadcast_to(~is_panel, truth.shape),
            "Scattered": rng.random(truth.shape) < SCATTERED,
        }
        PanelImputer().fit(reference).transform(np.where(is_panel, truth, np.nan))  # Loads modules.
        for pattern, gaps in patterns.items():
            named = PanelImputer(panel=is_panel) if pattern == "Columns" else None
            imputers = PanelImputer(), named, KNNImputer(), IterativeImputer(max_iter=ROUNDS)
            print_row(
                name, pattern, *(score(x, reference, truth, gaps) if x else "" for x in imputers)
            )


if __name__ == "__main__":
    main()
