"""Naming cells, novelty and make-up on real sets: python bench/naming.py DATA [PART ...].

The part `tacco` needs that package. It is not run unless it is named.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array

import crossfill as cf
from count_rivals import at_median_depth
from counts import IMAGING, WHOLE, dense, load, splits
from harness import geometric_mean, print_header, print_row

PANCREAS = "cells/pancreas_healthy_tumour"
# Each shared name, and the studies' own names for it. This merging is model-labelled.
BREAST = {
    "Epithelial": [
        "Cancer Epithelial",
        "Normal Epithelial",
        "Breast cancer",
        "BC cells",
        "Myoepithelial cells",
    ],
    "B": ["B-cells", "B cells", "Plasmablasts"],
    "T": ["T-cells", "T cells", "NK cells"],
    "CAFs": ["Fibroblasts"],
    "Endothelial": ["Blood ECs"],
    "PVL": ["Mural cells"],
    "Myeloid": ["TAMs", "DCs"],
}
HYPOTHALAMUS = {
    "Astrocyte": ["Astrocytes"],
    "Mural": ["Pericytes"],
    "Microglia": ["Macrophage"],
    "OD Immature": ["Immature oligodendrocyte"],
    "OD Mature": ["Newly formed oligodendrocyte", "Mature oligodendrocyte"],
    "": ["Ambiguous", "Unstable"],
}
LABELLED: dict[str, dict[str, list[str]]] = {
    "cells/merfish_hypothalamus": HYPOTHALAMUS,
    "cells/cosmx_breast": BREAST,
    "cells/xenium_breast_typed": BREAST,
    "cells/worm_embryo_labs": {},
    "cells/lung_cosmx_merfish": {},
    PANCREAS: {},
}
SCORED_TYPE = 10  # A type with fewer cells has no recall worth averaging.
REMOVED_SHARES, REMOVED_TYPES, MARKERS = (0.03, 0.6), 3, 100


def whole_panel(source: Any, target: Any, seed: int) -> Any:
    """All of an imaging panel, or the drawn panel of a whole transcriptome."""
    chosen = splits(source, target, seed)
    return chosen[0][0].union(chosen[0][1]) if len(chosen) > 1 else chosen[0][0]


@cache
def prepared(folder: Path, name: str, seed: int) -> tuple[Any, Array, Any, Array]:
    """The labelled atlas and its types, and the section on its panel and its types."""
    merged = {own: shared for shared, names in LABELLED[name].items() for own in names}
    source, target = load(folder, name)
    known, truth = (
        np.array([merged.get(k, k).rstrip(" 1234") for k in x.obs.cell_type.astype(str)])
        for x in (source, target)
    )
    source = source[known != ""].copy()
    return source, known[known != ""], target[:, whole_panel(source, target, seed)].copy(), truth


def score(names: Array, truth: Array, known: Array) -> float:
    """The mean of the accuracy and the mean recall, over the cells whose type the atlas has."""
    right, truth = (x[np.isin(truth, known)] for x in (names == truth, truth))
    recalls = [right[truth == k].mean() for k in set(truth) if np.sum(truth == k) >= SCORED_TYPE]
    return float(right.mean() + np.mean(recalls)) / 2


def rival_names(atlas: Array, known: Array, section: Array) -> Iterator[Array]:
    """Logistic regression and 15 neighbours, with the section on its own scale or the atlas's."""
    from sklearn.decomposition import PCA
    from sklearn.linear_model import LogisticRegression
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import normalize, scale

    first, second = (np.log1p(100 * normalize(x, "l1")) for x in (atlas, section))
    centres, deviations = first.mean(axis=0), first.std(axis=0) + 0.1
    by_atlas = (first - centres) / deviations, (second - centres) / deviations
    for learnt, asked in (scale(first), scale(second)), by_atlas:
        for classifier in (
            LogisticRegression(C=0.01, class_weight="balanced", max_iter=300),
            make_pipeline(PCA(30, random_state=0), KNeighborsClassifier(15, metric="cosine")),
        ):
            yield classifier.fit(learnt, known).predict(asked)


def timed(call: Any, *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - start


def names(folder: Path, seed: int) -> None:
    print_header(
        "Set",
        "Score",
        "Best rival",
        "Ratio",
        "Probability",
        "Accuracy",
        "Fit, s",
        "With groups, s",
        "`annotate`, s",
    )
    ratios, misses = [], []
    for name in LABELLED:
        atlas, known, section, truth = prepared(folder, name, seed)
        plain = min(timed(cf.fit, atlas, section, new="rows")[1] for _ in range(2))
        model, fitting = timed(cf.fit, atlas, section, new="rows", groups=known)
        table, naming = timed(model.annotate)
        found, scored = table.group.astype(str).to_numpy(), np.isin(truth, known)
        sides = dense(atlas, section.var_names), dense(section, section.var_names)
        best = max(score(x, truth, known) for x in rival_names(sides[0], known, sides[1]))
        ours = score(found, truth, known)
        sure, right = table.probability[scored].mean(), np.mean((found == truth)[scored])
        ratios.append(ours / best)
        misses.append(abs(sure - right))
        figures = ours, best, ours / best, sure, right, plain, fitting, naming
        print_row(Path(name).name, *(f"{x:.2f}" for x in figures))
    print(
        f"\nThe ratios' geometric mean is {geometric_mean(ratios):.2f}, and the worst is "
        f"{min(ratios):.2f}. The mean probability misses the accuracy by {np.mean(misses):.2f}."
    )


def tacco(folder: Path, seed: int) -> None:
    """TACCO's default call. A first call on a few cells leaves its compiling out of the times."""
    import tacco as tc

    print_header("Set", "TACCO's score", "Its time, s")
    for turn, name in enumerate(LABELLED):
        atlas, known, section, truth = prepared(folder, name, seed)
        atlas, section = atlas[:, section.var_names].copy(), section.copy()
        atlas.obs["type"] = known
        atlas.obs["type"] = atlas.obs["type"].astype("category")
        atlas.X, section.X = atlas.X.astype(np.float32), section.X.astype(np.float32)
        if not turn:
            tc.tl.annotate(section[:200].copy(), atlas.copy(), "type", verbose=0)
        shares, seconds = timed(tc.tl.annotate, section, atlas, "type", verbose=0)
        found = shares.reindex(section.obs_names).fillna(0).idxmax(axis=1).astype(str).to_numpy()
        print_row(Path(name).name, f"{score(found, truth, known):.2f}", f"{seconds:.2f}")


def _judged(atlas: Any, section: Any) -> tuple[Array, bool]:
    """Each cell's novelty, and whether the fit warned of it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = cf.fit(atlas, section, new="rows")
    has_warned = any("unlike anything" in str(x.message) for x in caught)
    return model.reliability("rows").novelty.fillna(0).to_numpy(), has_warned


def novelty(folder: Path, seed: int) -> None:
    from sklearn.metrics import roc_auc_score

    print_header("Set", "Warns with the whole atlas", "AUC for shallow cells", "Removed type: AUC")
    areas, warned = [], []
    for name in dict.fromkeys([*LABELLED, *IMAGING, *WHOLE]):
        if name in LABELLED:
            atlas, known, section, truth = prepared(folder, name, seed)
        else:
            atlas, section = load(folder, name)
            section, known = section[:, whole_panel(atlas, section, seed)].copy(), np.array([])
            truth = known
        found, is_false = _judged(atlas, section)
        depths, (kinds, sizes) = (
            np.ravel(section.X.sum(axis=1)),
            np.unique(truth, return_counts=True),
        )
        shallow = roc_auc_score(depths < np.median(depths), found)
        low, high = np.multiply(REMOVED_SHARES, len(truth))
        is_apt, results = np.isin(kinds, known) & (low <= sizes) & (sizes <= high), []
        for kind in kinds[is_apt][np.argsort(-sizes[is_apt])][:REMOVED_TYPES]:
            found, has_warned = _judged(atlas[known != kind].copy(), section)
            areas.append(roc_auc_score(truth == kind, found))
            warned.append(has_warned)
            results.append(f"{kind}: {areas[-1]:.2f}{' (warns)' * has_warned}")
        print_row(
            Path(name).name, "yes" if is_false else "no", f"{shallow:.2f}", ", ".join(results)
        )
    print(f"\nThe mean AUC is {np.mean(areas):.2f}, and {sum(warned)} of {len(warned)} fits warn.")


def make_up(folder: Path, seed: int) -> None:
    """In the tumour's ductal cells: the sum of the ductal markers over that of the islets'."""
    print_header("Panel's seed", "Truth", "Filled in")
    source, target = load(folder, PANCREAS)
    ductal = target[target.obs.cell_type == "ductal"]
    for own_seed in range(seed, seed + 3):
        panel, genes = splits(source, target, own_seed)[0]
        rates = at_median_depth(dense(source, genes), np.ravel(source.X.sum(axis=1)))
        means = [
            rates[source.obs.cell_type == k].mean(axis=0) + 0.03 for k in ("ductal", "endocrine")
        ]
        order = np.argsort(means[0] / means[1])
        model = cf.fit(source, target[:, panel].copy(), new="rows")
        sides = dense(ductal, genes), model.predict(row_labels=ductal.obs_names, col_labels=genes).X
        ratios = [x[:, order[-MARKERS:]].sum() / x[:, order[:MARKERS]].sum() for x in sides]
        print_row(own_seed, *(f"{x:.1f}" for x in ratios))


PARTS = {part.__name__: part for part in (names, novelty, make_up, tacco)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds cells/ and panels/")
    parser.add_argument("parts", nargs="*", default=list(PARTS)[:-1], help=", ".join(PARTS))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.parts:
        PARTS[name](args.data, args.seed)


if __name__ == "__main__":
    main()
