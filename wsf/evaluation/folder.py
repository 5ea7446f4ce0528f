"""A backtest's folder: its layout, what a rerun may keep, and what it must not overwrite."""

import hashlib
import json
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from wsf.data.writing import safe_name
from wsf.errors import WsfError
from wsf.evaluation.design import Fold
from wsf.evaluation.outcome import Outcome
from wsf.evaluation.plan import Entry, Plan
from wsf.evaluation.recorder import Sink
from wsf.files import replacing
from wsf.forecaster.config import flatten
from wsf.version import VERSION

CONFIG, FORECASTS, REPORT, MODELS = "config.yaml", "forecasts.parquet", "report.html", "models"
TABLES = ("scores", "ranking", "significance", "breakdown", "repeats", "seasons")
AUDIT_TABLE, AUDIT_PLOT = "audit.csv", "audit.png"

_KEPT = ".backtest"
_SUMMARIES = (REPORT, AUDIT_TABLE, AUDIT_PLOT, *(f"{name}.csv" for name in TABLES))
_ADVICE = "Replace it with --overwrite, or choose another --out."


class BacktestFolder:
    """Each model's forecasts wait in a file of their own until `gather` moves them all into forecasts.parquet."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._manifest = path / _KEPT / "manifest.json"

    def open(self, plan: Plan, data: str, folds: Sequence[Fold], horizon: int, overwrite: bool) -> None:
        """Make the folder ready for `plan` on the data with that fingerprint, or refuse before changing anything."""
        identity = {
            "other data": data,
            "another horizon": horizon,
            "another test period or split": _digest(folds),
            "another version of wsf": VERSION,
        }
        wanted = {label: flatten(entry.to_dict()) for entry in plan.entries for label in entry.labels}
        before = self._read_manifest(overwrite)
        finished = {label: own for label, own in before["models"].items() if not overwrite and self._finished(label)}
        same_study = all(before.get(what) == value for what, value in identity.items())
        if finished and not same_study:
            what = next(what for what, value in identity.items() if before.get(what) != value)
            raise WsfError(f"{self.path} holds a backtest with {what}. {_ADVICE}")
        for label in finished.keys() & wanted.keys():
            old, new = finished[label], wanted[label]
            if key := next((key for key in old | new if old.get(key) != new.get(key)), None):
                raise WsfError(
                    f"{self.path} holds {label} with {key} = {old.get(key)!r}, not {new.get(key)!r}. {_ADVICE}"
                )
        # An unfinished model with the same settings keeps its checkpoints, and goes on from them.
        still_valid = {} if overwrite or not same_study else before["models"]
        kept = {label: own for label, own in still_valid.items() if own == wanted.get(label, own)}
        for label in wanted.keys() - before["models"].keys():
            if self.run(label).exists():
                raise WsfError(f"{self.run(label)} is not this backtest's. Move it, or choose another --out.")
        for label in before["models"].keys() - kept.keys():
            for folder in (self._own(label), self.run(label)):
                shutil.rmtree(folder, ignore_errors=True)
        for name in _SUMMARIES if finished else (*_SUMMARIES, FORECASTS):
            (self.path / name).unlink(missing_ok=True)
        with replacing(self._manifest) as path:
            path.write_text(json.dumps(identity | {"models": kept | wanted}), encoding="utf-8")
        with replacing(self.path / CONFIG) as path:
            path.write_text(yaml.safe_dump(plan.to_dict(), sort_keys=False, allow_unicode=True), encoding="utf-8")

    def run(self, label: str) -> Path:
        """Return the model's run folder."""
        return self.path / MODELS / safe_name(label)

    def finished(self, entry: Entry) -> list[Outcome]:
        """Return the entry's outcomes if an earlier run completed it."""
        done = all(self._finished(label) for label in entry.labels)
        return [Outcome.load(self._own(label)) for label in entry.labels] if done else []

    @contextmanager
    def receiving(self, label: str) -> Iterator[Sink]:
        """Yield a function that writes one more block of the model's forecasts."""
        with _parquet(self._own(label) / FORECASTS) as write:
            yield lambda table: write(pa.Table.from_pandas(table, preserve_index=False))

    def keep(self, outcome: Outcome) -> None:
        outcome.save(self._own(outcome.label))

    def gather(self, labels: Sequence[str]) -> None:
        """Write forecasts.parquet for `labels`. An earlier run's other models go back to files of their own."""
        for label in set(self._gathered()) - set(labels):
            self._copy([label], self._own(label) / FORECASTS)
        self._copy(labels, self.path / FORECASTS)
        for label in labels:
            (self._own(label) / FORECASTS).unlink(missing_ok=True)

    def forecasts(self) -> pd.DataFrame:
        return pd.read_parquet(self.path / FORECASTS)

    def _own(self, label: str) -> Path:
        return self.path / _KEPT / "models" / safe_name(label)

    def _finished(self, label: str) -> bool:
        own = self._own(label)
        return Outcome.exists(own) and ((own / FORECASTS).is_file() or label in self._gathered())

    def _gathered(self) -> dict[str, list[int]]:
        """Return the row groups of forecasts.parquet by model; none if it is gone, or is not as it was written."""
        groups: dict[str, list[int]] = {}
        try:
            with pq.ParquetFile(self.path / FORECASTS) as file:
                for index, label in enumerate(json.loads(file.metadata.metadata[b"wsf.models"])):
                    groups.setdefault(label, []).append(index)
        except (OSError, pa.ArrowException, KeyError, TypeError):
            return {}
        return groups

    def _copy(self, labels: Iterable[str], target: Path) -> None:
        gathered = self._gathered()
        with _parquet(target) as write:
            for label in labels:
                waiting = (self._own(label) / FORECASTS).is_file()
                with pq.ParquetFile((self._own(label) if waiting else self.path) / FORECASTS) as file:
                    for index in range(file.num_row_groups) if waiting else gathered[label]:
                        write(file.read_row_group(index))

    def _read_manifest(self, overwrite: bool) -> dict[str, Any]:
        if self.path.exists() and not self.path.is_dir():
            raise WsfError(f"{self.path} is a file, and a backtest is a folder. Choose another --out.")
        try:
            return dict(json.loads(self._manifest.read_text(encoding="utf-8")))
        except (OSError, ValueError):
            taken = [name for name in (CONFIG, FORECASTS, *_SUMMARIES) if (self.path / name).exists()]
        if (self.path / "checkpoints").is_dir():
            raise WsfError(f"{self.path} holds a training run. Choose another --out.")
        if taken and not overwrite:
            raise WsfError(f"{self.path} holds {taken[0]}, but is not a backtest. {_ADVICE}")
        return {"models": {}}


@contextmanager
def _parquet(target: Path) -> Iterator[Callable[[pa.Table], None]]:
    """Yield a function that adds one model's rows as a row group. The file's metadata lists each group's model."""
    with replacing(target) as path, ExitStack() as stack:
        writer, models = None, []

        def write(table: pa.Table) -> None:
            nonlocal writer
            if writer is None:  # dictionaries and statistics of the speeds would take time, and save nothing
                keys = ["site", "model", "origin", "time", "lead"]
                writer = pq.ParquetWriter(path, table.schema, use_dictionary=keys, write_statistics=keys)
                stack.enter_context(writer)
            writer.write_table(table, row_group_size=len(table))
            models.append(table["model"][0].as_py())

        yield write
        assert writer is not None
        writer.add_key_value_metadata({"wsf.models": json.dumps(models)})


def _digest(folds: Sequence[Fold]) -> str:
    digest = hashlib.sha256()
    for fold in folds:
        for case in fold.cases:
            digest.update(repr((case.name, case.series.step, str(case.series.times[0]), str(fold.stop))).encode())
            digest.update(case.origins.tobytes())
    return digest.hexdigest()
