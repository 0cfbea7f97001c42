"""The main job on the shipped pair."""

import time

import numpy as np

import crossfill as cf


def demo() -> None:
    info = cf.build_info()
    print(f"crossfill {info['version']}: {info['isa']} kernels, {info['threads']} threads")
    mrna, protein = cf.datasets.cptac()
    print(f"Source: mRNA, {len(mrna):,} genes × {mrna.shape[1]} tumours (CPTAC). Target: protein.")
    start = time.perf_counter()
    parts = cf.decompose(mrna)
    plan = cf.plan(parts, 150, 48)
    measured = protein.loc[plan.row_labels, plan.col_labels]
    model = cf.fit(parts, measured)
    print(
        f"\n{plan}\n\n{model.summary()}\nPlanned and fitted in {time.perf_counter() - start:.2f} s."
    )
    hidden = np.ones(protein.shape, bool)
    hidden[np.ix_(plan.rows, plan.cols)] = False
    source, seen = mrna.to_numpy(), measured.to_numpy()
    line = np.polyfit(source[~hidden], protein.to_numpy()[~hidden], 1)
    print(f"\nMean squared error on the {hidden.sum():,} entries that were not measured:")
    for name, estimate in {
        "crossfill": model.predict(),
        "the paper's estimator, rank 8": cf.fit(
            parts, measured, method="least_squares", rank=8
        ).predict(),
        "the source, rescaled": np.polyval(line, source),
        "the mean": seen.mean(),
    }.items():
        print(f"  {name:<32}{((protein - estimate).to_numpy()[hidden] ** 2).mean():.3f}")
