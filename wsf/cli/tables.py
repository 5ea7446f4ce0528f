"""Tables on standard output."""

from collections.abc import Mapping

import pandas as pd

from wsf.data.series import UNNAMED_SITE
from wsf.text import printable, table_text


def print_table(table: pd.DataFrame, formats: Mapping[str, str] | None = None) -> None:
    """Print `table`, each column in its entry of `formats`."""
    print(table_text(table, formats))


def print_forecast(table: pd.DataFrame) -> None:
    """Print a forecast table's mean and its 50% and 90% intervals, site by site."""
    for k, (site, rows) in enumerate(table.groupby("site", sort=False)):
        origin = rows["origin"].iloc[0]
        stamp = "%Y-%m-%d %H:%M:%S" if rows["time"].dt.second.any() else "%Y-%m-%d %H:%M"
        where = "" if site == UNNAMED_SITE else f" at {site}"
        zone = "" if origin.tz is None else " UTC"
        print("\n" * bool(k) + printable(f"{rows['model'].iloc[0]}{where} from {origin:{stamp}}{zone}, in m/s"))
        shown = pd.DataFrame({"time": rows["time"].dt.strftime(stamp), "lead": rows["lead"], "mean": rows["mean"]})
        for name, lower, upper in (("50% interval", "q0.25", "q0.75"), ("90% interval", "q0.05", "q0.95")):
            shown[name] = [f"{low:4.1f} to {high:4.1f}" for low, high in zip(rows[lower], rows[upper], strict=True)]
        print_table(shown, {"mean": ".1f"})
