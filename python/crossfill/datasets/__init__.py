"""A real pair to try crossfill on."""

from pathlib import Path
from typing import Any

__all__ = ["cptac"]


def cptac() -> tuple[Any, Any]:
    """(mRNA, protein): two complete DataFrames of 1,500 genes × 95 endometrial tumours.

    mRNA is log expression and protein is a log ratio. From NCI CPTAC (Dou et al. 2020), under the
    Apache License 2.0.
    """
    import pandas as pd

    mrna, protein = (
        pd.read_csv(Path(__file__).parent / "cptac" / f"{name}.tsv.gz", sep="\t", index_col=0)
        for name in ("mrna", "protein")
    )
    return mrna, protein
