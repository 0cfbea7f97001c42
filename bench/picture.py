"""Draws the README's picture: genes that were left off the panel of a simulated section."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import crossfill as cf

atlas, tissue = cf.simulate.tissue()
panel = cf.plan(atlas, None, 60, new="rows", groups="cell_type").col_labels
filled = cf.complete(atlas, tissue[:, panel].copy(), new="rows")
promised = filled.var.correlation[~filled.var.measured].sort_values()
genes = promised.index[[-1, -len(promised) // 10, len(promised) // 2]]

figure, axes = plt.subplots(2, len(genes), figsize=(9.5, 5.6), layout="constrained")
for gene, column in zip(genes, axes.T, strict=True):
    truth, found = (np.log1p(x[:, gene].to_df()[gene].to_numpy()) for x in (tissue, filled))
    titles = (
        f"{gene}: true counts, never measured",
        f"Filled in: r = {np.corrcoef(truth, found)[0, 1]:.2f}, promised {promised[gene]:.2f}",
    )
    for axis, values, title in zip(column, (truth, found), titles, strict=True):
        order = np.argsort(values)
        places = tissue.obsm["spatial"][order].T
        dots = axis.scatter(*places, 7, values[order], vmin=0, vmax=np.quantile(truth, 0.99), lw=0)
        axis.set_title(title, fontsize=10)
        axis.set_axis_off()
    figure.colorbar(dots, ax=column, location="bottom", shrink=0.7, label="log(1 + count)")
figure.savefig(Path(__file__).parents[1] / "docs/figures/section.png", dpi=90)
