"""What Triton needs besides a GPU: at first use it builds its launcher with a C compiler and Python's headers."""

import os
import shutil
import sys
import sysconfig
from pathlib import Path


def missing_tool() -> str | None:
    """Say what is missing and how to install it, or return None. The search for the compiler is Triton's own."""
    if (chosen := os.environ.get("CC")) is not None:
        if not shutil.which(chosen):
            return f"Triton needs a C compiler, and CC names {chosen!r}, which is not one. Correct CC, or unset it"
    elif not shutil.which("gcc") and not shutil.which("clang"):
        return (
            "Triton needs a C compiler, and there is none. Install gcc: `apt install gcc libc6-dev` on Debian or "
            "Ubuntu, `dnf install gcc` on Fedora or RHEL"
        )
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        python = f"python{sys.version_info.major}.{sys.version_info.minor}"
        return (
            f"Triton needs Python's C headers, and there are none. Install them: `apt install {python}-dev` on Debian "
            f"or Ubuntu, `dnf install {python}-devel` on Fedora or RHEL"
        )
    return None
