"""The real pairs, from a folder that holds NAME/source.tsv.gz and NAME/target.tsv.gz."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

NAMES = (
    "cptac_mrna_protein",
    "melanoma_nivolumab",
    "metabolic_251",
    "metabolic_genome",
    "sepsis_gse54514",
    "drug_ccle_gdsc",
)


@cache
def load(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    source, target = (
        pd.read_csv(folder / name / f"{side}.tsv.gz", sep="\t", index_col=0).to_numpy(float)
        for side in ("source", "target")
    )
    return source, target
