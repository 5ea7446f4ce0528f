"""What the reader has to tell the user."""

import logging
from collections import Counter
from dataclasses import dataclass, field

log = logging.getLogger("wsf.data")


_TOLD = 3  # times that one kind of fault is described, however many files have it


@dataclass
class Notes:
    """Choices, warnings and counts of faults. They are held back until the end, so that a refusal stands alone.

    `file` names the file being read, while there are several.
    """

    levels: dict[str, int] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    file: str = ""
    _told: Counter[str] = field(default_factory=Counter)

    def say(self, text: str) -> None:
        """Note a choice."""
        self.levels[text] = logging.INFO

    def warn(self, text: str) -> None:
        """Note something that may be wrong."""
        self.levels[text] = logging.WARNING

    def count(self, fault: str, number: int, text: str, level: int = logging.WARNING) -> None:
        """Report `number` cases of a fault, and add them to its count."""
        self.counts[fault] += int(number)
        self._told[fault] += 1
        if self._told[fault] > _TOLD:
            self.say("There are more faults of these kinds. `wsf inspect` counts them all.")
        else:
            self.levels[f"{self.file}: {text}" if self.file else text] = level

    def emit(self) -> None:
        """Log every note."""
        for text, level in self.levels.items():
            log.log(level, "%s", text)


def plural(number: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quote(text: object) -> str:
    """Quote a user's text for a message: short, and with control characters spelt out."""
    words = str(text)
    return repr(words if len(words) <= 60 else words[:57] + "...")


def listing(names: list[str], most: int = 8) -> str:
    """Quote the first few of `names`."""
    return ", ".join(map(quote, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")
