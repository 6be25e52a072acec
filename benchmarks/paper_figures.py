"""The figures of the paper's simulation study."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

# DistTree equals CTreeTrafo, so it is drawn as dots on that line.
STYLES = {
    "Baseline": {"color": "#666666", "linestyle": "--"},
    "CTreeTrafo": {"color": "#56B4E9", "linewidth": 2.5},
    "DistTree": {"color": "#003B5C", "linestyle": "none", "marker": "."},
    "MOB": {"color": "#D55E00"},
}


def draw_error_rates(null: pd.DataFrame) -> Figure:
    """Draw the type-I error against the sample size."""
    figure = Figure((7.5, 4), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0.05, color="black", linewidth=0.7)
    _draw_curves(axes, null, "type_i_error")
    axes.set(xlabel="Sample size", ylabel="Type-I error at the root", ylim=(0, 0.07))
    axes.set_title("Simulated null case, with 95% Monte Carlo intervals")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.legend(loc="lower right", ncols=4, frameon=False)
    return figure


def draw_power_and_ari(study: pd.DataFrame) -> Figure:
    """Draw power (top) and mean ARI (bottom) for each scenario."""
    scenarios = study.groupby("scenario", sort=False)
    figure = Figure((2.1 * len(scenarios), 5), layout="constrained")
    grid = figure.subplots(2, len(scenarios), sharex=True, sharey=True, squeeze=False)
    for (top, bottom), (name, rows) in zip(grid.T, scenarios, strict=True):
        _draw_curves(top, rows, "power")
        _draw_curves(bottom, rows, "ari")
        top.set_title(name)
    grid[0, 0].set_ylabel("Power")
    grid[1, 0].set_ylabel("Mean ARI")
    figure.supxlabel("Sample size (simulated data)", fontsize="medium")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    return figure


def _draw_curves(axes: Axes, study: pd.DataFrame, value: str) -> None:
    for name, rows in study.groupby("estimator", sort=False):
        axes.plot(rows["n"], rows[value], label=name, **STYLES[name])
        if name != "DistTree":
            band = rows[f"{value}_ci_lower"], rows[f"{value}_ci_upper"]
            axes.fill_between(rows["n"], *band, color=STYLES[name]["color"], alpha=0.15, lw=0)
    axes.spines[["top", "right"]].set_visible(False)
