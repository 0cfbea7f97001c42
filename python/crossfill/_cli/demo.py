"""Runs the main job on the pair that ships with the package."""

import time
from argparse import Namespace

import numpy as np

import crossfill as cf
from crossfill._cli.results import Result


def demo(args: Namespace, notices: list[str]) -> Result:
    info, (mrna, protein) = cf.build_info(), cf.datasets.cptac()
    start = time.perf_counter()
    plan = cf.plan(mrna, 150, 48, seed=args.seed)
    parts, measured = plan.decomposition, protein.loc[plan.row_labels, plan.col_labels]
    model = cf.fit(parts, measured)
    seconds = time.perf_counter() - start
    hidden = np.ones(protein.shape, bool)
    hidden[np.ix_(plan.rows, plan.cols)] = False
    estimates = {
        "crossfill": model.predict(),
        "the paper's estimator, rank 8": cf.baselines.least_squares(parts, measured, rank=8),
        "the source, rescaled": cf.baselines.rescaled_source(parts, measured),
        "row and column means": cf.baselines.means(parts, measured),
    }
    errors = {
        name: float(np.mean((x - protein).to_numpy()[hidden] ** 2)) for name, x in estimates.items()
    }
    lines = [
        f"crossfill {info['version']}: {info['isa']} kernels, {info['threads']} threads",
        f"Source: mRNA, {len(mrna):,} genes × {mrna.shape[1]} tumours (CPTAC). Target: protein.",
        f"\n{plan}\n\n{model.summary()}\nPlanned and fitted in {seconds:.2f} s.",
        f"\nMean squared error on the {hidden.sum():,} entries that were not measured:",
        *(f"  {name:<32}{error:.3f}" for name, error in errors.items()),
    ]
    return "\n".join(lines), info | {"mean_squared_error": errors, "seconds": seconds}
