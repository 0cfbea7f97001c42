"""Draws the README's picture."""

from pathlib import Path

import matplotlib.pyplot as plt

import crossfill as cf

mrna, protein = cf.datasets.cptac()
plan = cf.plan(mrna, 150, 48)
model = cf.fit(plan.decomposition, protein.loc[plan.row_labels, plan.col_labels])
figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
cf.plot.heatmap(model, axes[0], show="measured", sort=True)
cf.plot.heatmap(model, axes[1], sort=True)
cf.plot.held_out(model, axes[2])
figure.savefig(Path(__file__).parents[1] / "docs/figures/example.png", dpi=90)
