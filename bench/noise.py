"""Measurements with standard errors: python bench/noise.py DATA [PART ...].

Normal noise is added to a real target, which then stands for the truth.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from numpy import ndarray as Array

import crossfill as cf
import pairs
from crossfill._paired.noise.settings import NoiseSettings
from harness import geometric_mean, print_header, print_row
from parts import run_parts

COHORTS = "cptac_mrna_protein", "melanoma_nivolumab", "nci60_platforms"
OTHERS = "sepsis_gse54514", "drug_ccle_gdsc", "metro_weeks", "metabolic_251"
NOISE = 0.7  # The root mean square standard error, in deviations of the target.
RANKS = 1, 2, 4, 8, 16, 32  # D-LEARNER gets the best of these in hindsight.
SWITCHES = {
    "weighted": False,
    "factors": 0,
    "sizes": False,
    "line_variances": False,
    "heavy_tails": False,
}


@cache
def complete_rows(folder: Path, name: str, count: int, seed: int) -> tuple[Array, Array]:
    source, target = pairs.load(folder, name)
    whole = np.flatnonzero(~np.isnan(source + target).any(axis=1))
    rows = np.sort(np.random.default_rng(seed).permutation(whole)[:count])
    return source[rows], target[rows]


def cases(
    folder: Path, names: tuple[str, ...], count: int, seed: int
) -> Iterator[tuple[str, Array, Array, Array, Array]]:
    """Yields a name, the source, the truth, the measurements and their standard errors."""
    for name, kind in product(names, ("equal", "by row")):
        (source, truth), rng = complete_rows(folder, name, count, seed), np.random.default_rng(seed)
        errors = np.exp(rng.normal(0, 0.7 * (kind == "by row"), (len(truth), 1))) + 0 * truth
        errors *= NOISE * truth.std() / np.sqrt(np.mean(errors**2))
        yield f"{name}, {kind}", source, truth, rng.normal(truth, errors), errors


def squared_error(found: Array, truth: Array) -> float:
    return float(np.nan_to_num(np.mean((found - truth) ** 2), nan=np.inf))


def d_learner(source: Array, truth: Array, noisy: Array) -> float:
    """The error of the target's projection on the source's leading row and column spaces."""
    u, _, vt = np.linalg.svd(source, full_matrices=False)
    core = u.T @ noisy @ vt.T
    return min(squared_error(u[:, :r] @ core[:r, :r] @ vt[:r], truth) for r in RANKS)


def scoreboard(folder: Path, seed: int) -> None:
    for names in (COHORTS, OTHERS):
        print_header("Pair, noise", "Over raw", "Over D-LEARNER", "Covered", "Promised / real")
        ratios = []
        for name, source, truth, noisy, errors in cases(folder, names, 1000, seed):
            model = cf.fit(source, noisy, standard_errors=errors)
            ours, (low, high) = squared_error(model.predict(), truth), model.predict_interval()
            over = ours / squared_error(noisy, truth), ours / d_learner(source, truth, noisy)
            covered = np.mean((low <= truth) & (truth <= high))
            promised = model.summary().denoised_error / ours**0.5
            print_row(name, *(f"{x:.2f}" for x in over), f"{covered:.0%}", f"{promised:.2f}")
            ratios.append(max(over))
        print(f"\nOver the better rival: mean {np.mean(ratios):.3f}, worst {max(ratios):.3f}.")


def new_lines(folder: Path, seed: int) -> None:
    """Half of the rows and of the columns are measured, and the other entries are scored."""
    print_header("Pair, noise", "Over the fit without errors", "Covered", "Promised / real")
    for name, source, truth, noisy, errors in cases(folder, COHORTS, 1000, seed):
        rng = np.random.default_rng(seed)
        new = ~np.outer(*(rng.random(length) < 0.5 for length in truth.shape))
        noisy[new] = np.nan
        model = cf.fit(source, noisy, standard_errors=errors)
        ours, plain = (
            squared_error(x.predict()[new], truth[new]) for x in (model, cf.fit(source, noisy))
        )
        low, high = model.predict_interval()
        covered = np.mean((low <= truth) & (truth <= high), where=new)
        promised = model.summary().expected_error["model"] / ours**0.5
        print_row(name, f"{ours / plain:.2f}", f"{covered:.0%}", f"{promised:.2f}")


def mechanisms(folder: Path, seed: int) -> None:
    def error(**switch: object) -> float:
        with patch("crossfill._paired.fit.NoiseSettings", partial(NoiseSettings, **switch)):
            return geometric_mean(
                [
                    squared_error(cf.fit(source, noisy, standard_errors=errors).predict(), truth)
                    for _, source, truth, noisy, errors in cases(folder, COHORTS, 1000, seed)
                ]
            )

    print_header("Without", "Error over the default's")
    whole = error()
    for name, off in SWITCHES.items():
        print_row(name, f"{error(**{name: off}) / whole:.3f}")


def learner(folder: Path, seed: int) -> None:
    """LEARNER gets the rescaled source, and the best of 12 settings in hindsight.

    Its time grows as the square of the rows, so there are few.
    """
    import pylearner

    print_header("Pair, noise", "Over LEARNER")
    for name, source, truth, noisy, errors in cases(folder, COHORTS, 200, seed):
        rescaled = np.polyval(np.polyfit(source.ravel(), noisy.ravel(), 1), source)
        fits = (
            pylearner.learner(rescaled, noisy, r=rank, lambda1=penalty, lambda2=1, step_size=step)
            for rank, penalty, step in product((4, 12), (1, 100, 1e4), (3e-3, 3e-2))
        )
        theirs = min(squared_error(x["learner_estimate"], truth) for x in fits)
        ours = squared_error(cf.fit(source, noisy, standard_errors=errors).predict(), truth)
        print_row(name, f"{ours / theirs:.2f}")


PARTS = {part.__name__: part for part in (scoreboard, new_lines, mechanisms, learner)}


if __name__ == "__main__":
    run_parts(PARTS, __doc__, "the folder of real pairs")
