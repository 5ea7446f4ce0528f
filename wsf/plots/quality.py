"""A record at a glance: its speeds, with the gaps, spikes and stuck runs marked, and their histogram."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from wsf.data.quality import SiteQuality, Stretch
from wsf.plots.style import BLUE, GREY, RED, literal, time_axis

MOST_SITES = 8
_AMBER = "#e09a1b"


def quality_chart(frame: pd.DataFrame, sites: Sequence[SiteQuality]) -> Figure:
    """Draw a row for each of the first `MOST_SITES` of `sites`, which `assess` made from `frame`."""
    shown = sites[:MOST_SITES]
    figure = Figure(figsize=(11, 0.8 + 2.2 * len(shown)), layout="constrained")
    rows = figure.subplots(len(shown), 2, sharex="col", sharey=True, squeeze=False, width_ratios=(7, 1))
    legend: dict[str, Artist] = {}
    for (series, histogram), site in zip(rows, shown, strict=True):
        own = frame if site.site is None else frame[frame["site"] == site.site]
        _draw_series(series, own, site)
        legend |= {label: handle for handle, label in zip(*series.get_legend_handles_labels(), strict=True)}
        speeds = own["wind_speed"].dropna()
        bins = np.arange(np.ceil(speeds.max() if len(speeds) else 0) + 2) - 0.5
        shares = np.full(len(speeds), 100 / max(1, len(speeds)))
        histogram.hist(speeds, bins.tolist(), weights=shares, orientation="horizontal", color=BLUE, alpha=0.7)
        for axes in (series, histogram):
            axes.spines[["top", "right"]].set_visible(False)
    rows[0, 0].set_ylim(bottom=0)
    time_axis(rows[-1, 0], frame["time"])
    rows[-1, 1].set_xlabel("Share (%)")
    if legend:
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=3, frameon=False)
    if len(shown) < len(sites):
        figure.suptitle(f"The first {len(shown)} of {len(sites)} sites")
    return figure


def _draw_series(axes: Axes, rows: pd.DataFrame, site: SiteQuality) -> None:
    times, speed = date2num(rows["time"].to_numpy("datetime64[us]")), rows["wind_speed"].to_numpy()
    axes.plot(times, speed, color=BLUE, linewidth=0.6)
    # A line leaves out a value that has gaps on both sides.
    missing = np.pad(np.isnan(speed), 1, constant_values=True)
    alone = missing[:-2] & ~missing[1:-1] & missing[2:]
    axes.plot(times[alone], speed[alone], ".", color=BLUE, markersize=2)
    _shade(axes, site.gaps, site.step, GREY, "Gap")
    _shade(axes, site.stuck, site.step, _AMBER, "Stuck sensor")
    if site.spikes:
        peaks = np.array([(date2num(spike.first), spike.value) for spike in site.spikes])
        axes.plot(*peaks.T, "o", color=RED, markerfacecolor="none", label="Spike")
    name = "" if site.site is None else f"{literal(''.join(filter(str.isprintable, site.site[:60])))}: "
    axes.set_title(f"{name}{site.coverage:.1%} measured, mean {site.mean:.2f} m/s", loc="left", fontsize=10)
    axes.set_ylabel("Wind speed (m/s)")
    axes.margins(x=0.01)


def _shade(axes: Axes, runs: Sequence[Stretch], step: pd.Timedelta, colour: str, label: str) -> None:
    if runs:
        spans = [(date2num(run.first - step / 2), run.steps * step / pd.Timedelta(days=1)) for run in runs]
        # The edge keeps a single step visible in a record of years.
        axes.broken_barh(
            spans, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=0.35, linewidth=0.6, label=label
        )
