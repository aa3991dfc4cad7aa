"""Redraw the two-asset figure of Nurkanović and Korn (2025) from greenfolio's solver.

Usage: python two_assets.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Patch

import greenfolio as gf

MEAN, VARIANCE, RATINGS = np.array([0.04, 0.05]), np.array([0.04, 0.09]), np.array([0.35, 0.1])
RATE, BENCHMARK, DEMAND = 0.01, 0.3, 0.45
MARKS = {
    "unconstrained": ("o", "#c0392b", 8),
    "sustainable": ("s", "#5dade2", 11),
    "green": ("D", "#00695c", 6),
}


def draw(ax, cash_score):
    grid = np.stack(np.meshgrid(np.linspace(0, 0.9, 400), np.linspace(-0.2, 0.55, 400)), axis=-1)
    green, brown = grid[..., 0], grid[..., 1]
    surplus = cash_score + grid @ (RATINGS - cash_score) - DEMAND
    ax.contourf(green, brown, surplus, [0, 9], colors="#dcecf7")
    ax.contourf(green, brown, np.minimum(surplus, brown), [0, 9], colors="#8cc5b0")
    growth = RATE + grid @ (MEAN - RATE) - grid**2 @ VARIANCE / 2
    ax.contour(green, brown, growth, 10, colors="grey", linewidths=0.5, linestyles="solid")
    for method, (marker, colour, size) in MARKS.items():
        terms = {"risk_free": RATE, "benchmark": BENCHMARK, "demand": DEMAND, "method": method}
        weights = gf.solve(MEAN, np.diag(VARIANCE), RATINGS, cash_score=cash_score, **terms).weights
        ax.plot(
            *weights, marker, color=colour, markersize=size, markeredgecolor="black", label=method
        )
    ax.set(title=f"cash rated {cash_score}", xlabel="weight of the green asset")


figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), sharey=True, layout="constrained")
draw(axes[0], 0.55)
draw(axes[1], 0.5)
axes[0].set_ylabel("weight of the brown asset")
areas = [
    Patch(color="#dcecf7", label="meets the demand"),
    Patch(color="#8cc5b0", label="and shorts nothing brown"),
]
figure.legend(handles=[*axes[0].lines, *areas], loc="outside lower center", ncols=5, frameon=False)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "two_assets.png", dpi=100)
