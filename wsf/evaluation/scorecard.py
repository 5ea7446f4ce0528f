"""Every score of one model at one site, by the name that it has in tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd
import torch

from wsf import metrics
from wsf.distribution import Floats
from wsf.metrics.base import LeadMetric
from wsf.metrics.quantiles import QuantileMetric


@dataclass(frozen=True)
class Score:
    """A column of the score tables: its heading, how a value is written, and the metric if it has one of its own."""

    heading: str
    style: str = "{:.3f}"
    metric: Callable[[int], LeadMetric] | None = None

    def text(self, value: float) -> str:
        return "-" if pd.isna(value) else self.style.format(value)


def _interval_scores(percent: int) -> dict[str, Score]:
    kinds = {
        "coverage": ("Coverage", "{:.1%}", metrics.Coverage),
        "ace": ("ACE", "{:+z.1%}", metrics.ACE),
        "width": ("Width", "{:.2f}", metrics.Width),
        "winkler": ("Winkler", "{:.2f}", metrics.Winkler),
        "is": ("IS", "{:.3f}", metrics.IntervalSharpness),
        "mwp": ("MWP", "{:.3f}", metrics.MWP),
        "mc": ("MC", "{:.3f}", metrics.MC),
    }
    return {
        f"{name}{percent}": Score(f"{heading} {percent}%", style, partial(kind, nominal=percent / 100))
        for name, (heading, style, kind) in kinds.items()
    }


SKILLS = {"crps_skill": "crps", "rmse_skill": "rmse", "mae_skill": "mae", "mape_skill": "mape"}

SCORES = {
    "crps": Score("CRPS", metric=metrics.CRPS),
    "rmse": Score("RMSE", metric=metrics.RMSE),
    "mae": Score("MAE", metric=metrics.MAE),
    **{name: Score(f"{score.upper()} skill", "{:+z.1%}") for name, score in SKILLS.items()},
    "bias": Score("Bias", "{:+z.3f}", metrics.Bias),
    "sde": Score("SDE", metric=metrics.SDE),
    "r2": Score("R2", metric=metrics.R2),
    "mape": Score("MAPE", "{:.2f}%", metrics.MAPE),
    "ape": Score("APE", metric=metrics.APE),
    "nmae": Score("NMAE", "{:.2f}%", metrics.NMAE),
    "pinball": Score("Pinball", metric=metrics.Pinball),
    "ks": Score("Kolmogorov distance", metric=metrics.KolmogorovDistance),
    **_interval_scores(90),
    **_interval_scores(95),
    **_interval_scores(99),
    "seconds": Score("Wall time", "{:.1f} s"),
}


class Scorecard:
    """The running scores of one model at one site. It is given blocks of forecasts, and keeps only sums."""

    def __init__(self, horizon: int) -> None:
        self.metrics = {name: score.metric(horizon) for name, score in SCORES.items() if score.metric}

    def update(self, mean: Floats, quantiles: Floats, observed: Floats) -> None:
        """Add `(origin, lead)`, `(origin, lead, level)` and `(origin, lead)`, in the target's unit."""
        point, spread, truth = (torch.tensor(values, dtype=torch.float64) for values in (mean, quantiles, observed))
        for metric in self.metrics.values():
            metric.update(spread if isinstance(metric, QuantileMetric) else point, truth)

    def table(self) -> pd.DataFrame:
        """Return a row per lead. `n` forecasts were scored; the percentage scores left out `calms` of them."""
        count = self.metrics["rmse"].count.numpy()
        counts = {"lead": range(1, len(count) + 1), "n": count, "calms": count - self.metrics["mape"].count.numpy()}
        return pd.DataFrame(counts | {name: metric.compute().numpy() for name, metric in self.metrics.items()})

    def pit(self) -> Floats:
        """Return the PIT's distribution function, `(lead, level)`."""
        metric = self.metrics["ks"]
        return (metric.sums / metric.count[:, None]).numpy()
