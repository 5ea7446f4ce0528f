"""Tables on standard output, as plain aligned text that is never cut to the terminal's width."""

from collections.abc import Mapping

import pandas as pd

from wsf.data.series import UNNAMED_SITE


def print_table(table: pd.DataFrame, formats: Mapping[str, str] | None = None) -> None:
    """Print the columns of `table`: text to the left, numbers to the right, each in its entry of `formats`."""
    columns = []
    for name, values in table.items():
        numeric = pd.api.types.is_numeric_dtype(values)
        form = (formats or {}).get(str(name), ".3f" if pd.api.types.is_float_dtype(values) else "")
        cells = [str(name), *("" if pd.isna(value) else printable(format(value, form)) for value in values)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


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


def printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
