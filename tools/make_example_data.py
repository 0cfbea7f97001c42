"""Cuts the shipped example from the CPTAC wheel.

pip download --no-deps cptac==0.4.2
python tools/make_example_data.py cptac-0.4.2-py3-none-any.whl
"""

import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "python/crossfill/datasets/cptac"
GENES = 1500


def main(wheel: str) -> None:
    with zipfile.ZipFile(wheel) as archive:

        def table(name: str) -> pd.DataFrame:
            with archive.open(f"cptac/endometrial/data/{name}") as file:
                packing = "gzip" if name.endswith(".gz") else None
                return pd.read_csv(
                    file, sep="\t", index_col=0, compression=packing, encoding="latin-1"
                )

        clinical = table("clinical.txt")
        mrna, protein = table("transcriptomics_linear.cct.gz"), table("proteomics.cct.gz")
        (FOLDER / "LICENSE").write_bytes(archive.read("cptac-0.4.2.dist-info/LICENSE.md"))
    tumours = clinical.query("Case_excluded == 'No' and Proteomics_Tumor_Normal == 'Tumor'").index
    genes = protein[tumours].dropna().index.intersection(mrna[tumours].dropna().index)
    chosen = sorted(np.random.default_rng(0).choice(genes, GENES, replace=False))
    for name, frame in (("mrna", mrna), ("protein", protein)):
        subset = frame.loc[chosen, tumours].rename_axis(index="gene", columns=None).round(3)
        subset.to_csv(
            FOLDER / f"{name}.tsv.gz", sep="\t", compression={"method": "gzip", "mtime": 0}
        )


if __name__ == "__main__":
    main(sys.argv[1])
