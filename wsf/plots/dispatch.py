"""Charts of economic dispatch: what each model's schedules cost, and one schedule."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wsf.plots.scores import MARKED_POINTS, choose_pens
from wsf.plots.style import literal, new_axes, time_axis


def cost_chart(costs: pd.DataFrame, by_lead: pd.DataFrame, perfect: str, reference: str) -> Figure:
    """Draw each model's `above_perfect` as a bar, and against the lead. The bars are the key to the lines."""
    costs = costs[costs["model"] != perfect]
    models = list(costs["model"])
    pens = choose_pens(models, reference)
    figure = Figure(figsize=(9.6, max(3.5, 0.3 * len(models) + 1)), layout="constrained")
    bars, lines = figure.subplots(1, 2)
    figure.suptitle("Realised cost per hour above perfect foresight")

    drawn = bars.barh(range(len(models)), costs["above_perfect"], 0.6, color=[pens[model].colour for model in models])
    bars.bar_label(drawn, fmt="{:z,.2f}", padding=3)
    bars.set_yticks(range(len(models)), [literal(model) for model in models])
    bars.set(xlabel="Mean over the leads", xmargin=0.15)
    bars.invert_yaxis()

    for model in reversed(models):
        rows, (colour, dashes) = by_lead[by_lead["model"] == model].sort_values("lead"), pens[model]
        marker, style = "o" if len(rows) <= MARKED_POINTS else "", (0, dashes) if dashes else "-"
        lines.plot(rows["lead"], rows["above_perfect"], color=colour, linestyle=style, marker=marker, markersize=4)
    lines.set_xlabel("Lead (steps)")
    lines.set_ylim(min(0, by_lead["above_perfect"].min()), 1.08 * by_lead["above_perfect"].max() or 1)
    lines.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    lines.grid(color="#e4e7eb", linewidth=0.7)
    for axes in (bars, lines):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def schedule_chart(powers: pd.DataFrame, farms: int) -> Figure:
    """Stack outputs in MW, indexed by time. The last `farms` columns are wind, and are drawn in blue."""
    figure, axes = new_axes(8, 4)
    powers = powers.sort_index()
    times = powers.index.to_series()
    step = times.diff().min() if len(times) > 1 else pd.Timedelta(hours=1)
    width = 0.9 * (step / pd.Timedelta(days=1))  # a date axis counts in days
    colours = [
        *colormaps["YlOrBr"](np.linspace(0.85, 0.2, powers.shape[1] - farms)),
        *colormaps["Blues"](np.linspace(0.8, 0.4, farms)),
    ]
    bottoms = powers.cumsum(axis=1) - powers
    bars = [
        axes.bar(times, powers[name], width, bottoms[name], color=colour, edgecolor="white", linewidth=0.3)[0]
        for name, colour in zip(powers.columns, colours, strict=True)
    ]
    figure.legend(
        bars[::-1], [literal(name) for name in powers.columns[::-1]], loc="outside right upper", frameon=False
    )
    axes.set_ylabel("Scheduled output (MW)")
    time_axis(axes, times)
    return figure
