"""The machine's NVIDIA cards, as the driver and the system see them without torch."""

import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

PCI_DEVICES = Path("/sys/bus/pci/devices")
NVIDIA, DISPLAY_CLASS = "0x10de", "0x03"
SECONDS_TO_ANSWER = 10


class Card(NamedTuple):
    """An NVIDIA card. `driver` is a release, such as 580, and `capability` is 86 for sm_86; either may be unknown."""

    name: str
    driver: int | None = None
    capability: int | None = None


def listed_cards() -> list[Card]:
    """Return the cards that `nvidia-smi` lists, which comes with the driver."""
    # An old driver refuses a query for the compute capability.
    for fields in ("name,driver_version,compute_cap", "name,driver_version"):
        if rows := re.findall(r"^(.+?), (\d+)\.[\d.]+(?:, (?:(\d+)\.(\d)|.*))?$", _query(fields), re.MULTILINE):
            return [
                Card(name, int(driver), int(major + minor) if major else None) for name, driver, major, minor in rows
            ]
    return []


def card_on_bus() -> bool:
    """Tell whether Linux lists an NVIDIA card. It does so without a driver, and in a container that was given none."""
    try:
        return any(
            (device / "vendor").read_text().startswith(NVIDIA)
            and (device / "class").read_text().startswith(DISPLAY_CLASS)
            for device in PCI_DEVICES.iterdir()
        )
    except OSError:
        return False


def _query(fields: str) -> str:
    if (program := shutil.which("nvidia-smi")) is None:
        return ""
    command = [program, f"--query-gpu={fields}", "--format=csv,noheader"]
    try:
        return subprocess.check_output(
            command, stderr=subprocess.DEVNULL, text=True, errors="replace", timeout=SECONDS_TO_ANSWER
        )
    except (OSError, subprocess.SubprocessError):
        return ""
