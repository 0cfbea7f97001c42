"""Lines in different units: python bench/units.py DATA."""

import argparse
import warnings
from pathlib import Path

import numpy as np

import crossfill as cf
import pairs
from harness import print_header, print_row

PAIRS = "cptac_mrna_protein", "melanoma_nivolumab", "nci60_platforms", "drug_ccle_gdsc"
NETWORKS = "metabolic_251", "metabolic_genome", "metro_weeks"
ROWS, FACTOR, SEEDS = 1500, 1000, 3
LAYOUTS = (0.2, 1.0), (0.5, 0.5)


def draw(shape: tuple[int, ...], shares: tuple[float, float], seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    rows, cols = (rng.permutation(n) < share * n for n, share in zip(shape, shares, strict=True))
    return np.outer(rows, cols)


def mixed(folder: Path) -> None:
    """A third of the columns are multiplied. The figure is the others' error over what it was."""
    print_header("Pair", "On both sides", "In the target alone, with every column measured")
    for name in PAIRS:
        source, truth = pairs.load(folder, name)
        source, truth = (x[:: len(x) // ROWS + 1] for x in (source, truth))
        is_large, ratios = np.arange(truth.shape[1]) % 3 == 0, {True: [], False: []}
        factors = np.where(is_large, FACTOR, 1)
        for shares, seed in ((x, k) for x in LAYOUTS for k in range(SEEDS)):
            seen = draw(truth.shape, shares, seed)
            target, scored = np.where(seen, truth, np.nan), ~seen & ~is_large
            before = np.nanmean((cf.complete(source, target) - truth)[scored] ** 2)
            for is_both in [True, False][: 1 + (shares[1] == 1)]:
                filled = cf.complete(source * factors**is_both, target * factors)
                ratios[is_both].append(np.nanmean((filled - truth)[scored] ** 2) / before)
        print_row(name, *(f"{np.median(x):.2f} (up to {max(x):.2f})" for x in ratios.values()))


def as_given(folder: Path) -> None:
    print_header("Pair", "Fits that gave its lines units")
    for name in NETWORKS + PAIRS:
        source, truth = pairs.load(folder, name)
        source, truth = (x[:: len(x) // ROWS + 1] for x in (source, truth))
        masks = [draw(truth.shape, (x, x), k) for x in (0.3, 0.5) for k in range(2 * SEEDS)]
        found = [cf.fit(source, np.where(x, truth, np.nan)).summary().mixed_units for x in masks]
        print_row(name, f"{sum(map(bool, found))} of {len(found)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real pairs")
    warnings.simplefilter("ignore", cf.CrossfillWarning)
    for part in (mixed, as_given):
        part(parser.parse_args().data)


if __name__ == "__main__":
    main()
