"""Offers a real pair to try crossfill on."""

from pathlib import Path
from typing import Any

__all__ = ["cptac"]


def cptac() -> tuple[Any, Any]:
    """Returns mRNA and protein for 1,500 genes in 95 endometrial tumours.

    They are from NCI CPTAC (Dou et al. 2020), under the Apache License 2.0.

    Returns
    -------
    (DataFrame, DataFrame)
        Log expression and log protein ratios, with no gaps.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> mrna.shape
    (1500, 95)
    """
    import pandas as pd

    mrna, protein = (
        pd.read_csv(Path(__file__).parent / "cptac" / f"{name}.tsv.gz", sep="\t", index_col=0)
        for name in ("mrna", "protein")
    )
    return mrna, protein
