"""Tangram and gimVI beside crossfill: python bench/deep_peers.py DATA [SET ...].

They need the packages tangram-sc and scvi-tools, which are in none of crossfill's extras. Each runs
at its default settings on the CPU. The target is cut to 3,000 cells, and a fifth of its genes is
hidden.
"""

import argparse
import logging
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array

import crossfill as cf
from count_rivals import scores
from counts import IMAGING, dense, load, pair, splits
from harness import print_header, print_row

CELLS = 3000


def crossfill(source: Any, target: Any, genes: Any) -> Array:
    return cf.fit(source, target, new="rows").predict(col_labels=genes).X


def tangram(source: Any, target: Any, genes: Any) -> Array:
    import tangram as tg

    source = source[:, target.var_names.union(genes)].copy()
    tg.pp_adatas(source, target, gene_to_lowercase=False)
    mapping = tg.map_cells_to_space(source, target, verbose=False, random_state=0)
    return mapping.X.T @ dense(source, genes)


def gimvi(source: Any, target: Any, genes: Any) -> Array:
    import scvi
    from scvi.external import GIMVI

    scvi.settings.seed = 0
    source = source[:, target.var_names.append(genes)].copy()
    source = source[np.ravel(source.X.sum(axis=1)) > 0].copy()
    for data in (source, target):
        GIMVI.setup_anndata(data)
    model = GIMVI(source, target)
    model.train(enable_progress_bar=False)
    return model.get_imputed_values(normalized=False)[1][:, target.n_vars :]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds cells/")
    parser.add_argument("sets", nargs="*", default=[Path(x).name for x in IMAGING])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable()
    print_header("Set", "crossfill", "Tangram", "gimVI", "Seconds for each")
    for name in args.sets:
        source, target = load(args.data, f"cells/{name}")
        panel, genes = splits(source, target, 0)[0]
        target = target[np.ravel(target[:, panel].X.sum(axis=1)) > 0]  # gimVI needs that.
        target = target[np.sort(np.random.default_rng(0).permutation(len(target))[:CELLS])]
        figures, seconds = [], []
        for method in (crossfill, tangram, gimvi):
            given, start = (source.copy(), target[:, panel].copy()), time.perf_counter()
            found = method(*given, genes)
            seconds.append(time.perf_counter() - start)
            real = scores(found, dense(target, genes), dense(target, panel)).mean(axis=1)
            figures.append(pair(real))
        print_row(name, *figures, pair(seconds, 1))


if __name__ == "__main__":
    main()
