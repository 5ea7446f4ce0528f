"""Why torch cannot use an NVIDIA card that is there, and how to mend that."""

import os
import re
import warnings
from functools import cache

import torch

from wsf.devices.cards import Card, card_on_bus, listed_cards

# The oldest driver for each major release of CUDA, from NVIDIA's table of minor version compatibility.
MIN_DRIVER = {11: 450, 12: 525, 13: 580}
# Of torch's builds, that for CUDA 12.6 has code for sm_50 to sm_90, and those for CUDA 13 for sm_75 and later.
OLDEST_CARD, NEWEST_FOR_CUDA_12, OLDEST_FOR_CUDA_13 = 50, 90, 75
WHEELS = "https://download.pytorch.org/whl"


def found_gpus() -> int:
    """Return the number of GPUs that torch finds. It may still have no code for them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "CUDA initialization")  # `why_not_found` says it, with the mend
        return torch.cuda.device_count() if torch.cuda.is_available() else 0


def gpus_hidden() -> bool:
    """Tell whether the user, or a scheduler such as Ray, has kept all GPUs from this process."""
    return os.environ.get("CUDA_VISIBLE_DEVICES", "0").strip() in ("", "-1", "NoDevFiles")


@cache
def why_not_found() -> str | None:
    """Explain why torch finds no GPU, or return None if the machine has no NVIDIA card."""
    cuda, cards = torch.version.cuda, listed_cards()
    if not cards and not card_on_bus():
        return None
    if not cards:
        build = "" if cuda else f" torch {torch.__version__} was also built without CUDA, so install a CUDA build."
        return (
            "This machine has an NVIDIA card, but no driver answers. Install NVIDIA's driver, or restart the machine "
            f"if it was just updated; `nvidia-smi` must list the card. Give a Docker container --gpus all.{build}"
        )
    card = cards[0]
    if cuda is None:
        return f"torch {torch.__version__} was built without CUDA, so it cannot use the {card.name}. {_mend(card)}"
    needed = MIN_DRIVER.get(int(cuda.partition(".")[0]), 0)
    if card.driver and card.driver < needed:
        return (
            f"The driver of the {card.name} is release {card.driver}, and this torch's CUDA {cuda} needs {needed} or "
            f"later. {_mend(card, needed)}"
        )
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    check = f"Check CUDA_VISIBLE_DEVICES, which is {chosen!r}, or restart" if chosen else "Restart"
    return (
        f"The driver lists the {card.name}, but CUDA {cuda} does not start on it. {check} the machine: this is usual "
        "after a driver update or a suspend."
    )


def why_unusable(index: int) -> str | None:
    """Explain why a GPU that torch has found cannot run its kernels, or return None if it can."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"(?s).*(CUDA|compute) capability")  # torch's own, about this
        try:
            facts = torch.cuda.get_device_properties(index)
        except RuntimeError as error:
            return f"CUDA does not start ({_first_line(error)}). Check `nvidia-smi`, and restart the machine."
    capability = 10 * facts.major + facts.minor
    built = [int(number) for number in re.findall(r"sm_(\d+)", " ".join(torch.cuda.get_arch_list()))]
    # Trying a kernel takes memory on the card for the life of the process, so it is done only when in doubt.
    if any(own // 10 == facts.major and own <= capability for own in built):
        return None
    try:
        torch.ones(2, device=torch.device("cuda", index)).sum().item()
    except RuntimeError as error:
        if not built or "no kernel image" not in str(error):
            return f"The {facts.name} fails its first kernel ({_first_line(error)}). Check it with `nvidia-smi`."
        return (
            f"The {facts.name} is an sm_{capability} card, and torch {torch.__version__} has code for sm_{min(built)} "
            f"to sm_{max(built)} only. {_mend(Card(facts.name, None, capability))}"
        )
    return None


def _mend(card: Card, needed: int | None = None) -> str:
    """Name the build of torch that suits `card`. `needed` is the driver that the installed build would work with."""
    capability, driver = card.capability or OLDEST_FOR_CUDA_13, card.driver or MIN_DRIVER[13]
    if capability < OLDEST_CARD:
        return "No current build of torch supports so old a card."
    older = capability < OLDEST_FOR_CUDA_13 or (driver < MIN_DRIVER[13] and capability <= NEWEST_FOR_CUDA_12)
    release = torch.__version__.partition("+")[0]
    if older:
        install = f"`pip install torch=={release}+cu126 --index-url {WHEELS}/cu126`"
    else:  # builds for CUDA 13 began with torch 2.9
        wanted = f"torch=={release}+cu130" if torch.__version__ >= "2.9" else "--upgrade torch"
        install = f"`pip install {wanted} --index-url {WHEELS}/cu130`"
    least = MIN_DRIVER[12 if older else 13]
    if needed and capability >= OLDEST_FOR_CUDA_13:
        return "Update the driver" + (f", or run {install}." if driver >= least else ".")
    return (
        f"Run {install}." if driver >= least else f"Update the driver to release {least} or later, and run {install}."
    )


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(". ")
