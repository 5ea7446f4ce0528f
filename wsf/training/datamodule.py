"""The DataModule: windows and targets as views of tensors on the training device."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pytorch_lightning as pl
import torch
from torch import Tensor

from wsf.data import read
from wsf.data.series import Rows, spaced, split_sites
from wsf.decomposition import Decomposition
from wsf.distribution import Floats
from wsf.errors import WsfError
from wsf.fronts.base import AnyFront, Front
from wsf.fronts.decomposed import Splitting
from wsf.nn.scaling import Scaler, Scaling
from wsf.parts import Settings
from wsf.splits import Split, TrainValSplit, check_trainable, time_block
from wsf.training.batches import InOrder, Shuffled
from wsf.windows import Windows

EVALUATION_BATCH = 4096


class Batch(NamedTuple):
    """Speeds are m/s. `goal` and `step` have size 1 unless a learner asks for more."""

    windows: Tensor
    """`(batch, component, lookback)`, oldest first, with gaps filled from the past."""
    class_ids: Tensor
    """`(batch,)`: each window's class."""
    latest: Tensor
    """`(batch, goal, step)`: the value at the origin."""
    targets: Tensor
    """`(batch, goal, step, lead)`, NaN where nothing was measured or the target lies in another split."""


class WindDataModule(pl.LightningDataModule):
    """One site as batches of `Batch`, split in time into training, validation and test rows.

    Args:
        data: A table as `wsf.read` returns it.
        window: Values per input window.
        horizon: Leads per origin.
        validation: The share of the measured rows, before the test rows, to validate on.
        test: The share of the measured rows, at the end, to test on.
        decomposition: If given, each origin's trailing window is split into its components.

    `scaler` is fitted on the training rows alone; apply it to `batch.windows`.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        window: int,
        horizon: int,
        *,
        validation: float = 0.15,
        test: float = 0.15,
        decomposition: Decomposition | None = None,
        batch_size: int = 256,
        seed: int = 0,
    ) -> None:
        if min(window, horizon, batch_size) < 1 or validation <= 0 or test < 0 or validation + test >= 1:
            raise WsfError("window, horizon and batch_size must be positive, and validation + test between 0 and 1.")
        series, *others = split_sites(read(data))
        if others:
            raise WsfError(f"WindDataModule takes one site, and the table has {1 + len(others)}. Select one.")
        check_trainable(series, horizon)
        everything = np.ones(len(series), dtype=bool)
        tested = time_block(series, everything, 1 - test, 1)
        held_out = time_block(series, everything, 1 - test - validation, 1 - test)
        front: AnyFront = Front(Settings()) if decomposition is None else Splitting(decomposition)
        windows = Windows(series, front, window, float(np.nanmean(series.target[~tested & ~held_out])))
        self._prepare(TrainValSplit.split(windows, horizon, ~tested, held_out), batch_size, seed)
        self._test = Split(windows, tested, horizon)

    @classmethod
    def _for_splits(cls, splits: TrainValSplit, batch_size: int, seed: int, **options: Any) -> Self:
        module = cls.__new__(cls)
        module._prepare(splits, batch_size, seed, **options)
        module._validation_origins = spaced(splits.validation.origins, EVALUATION_BATCH)
        return module

    def _prepare(
        self,
        splits: TrainValSplit,
        batch_size: int,
        seed: int,
        scaling: Scaling = "standard",
        per_component: bool = False,
        steps: int = 1,
        stride: int = 1,
        epoch_size: int | None = None,
    ) -> None:
        """A training example has targets at its last `steps` positions; an epoch draws one origin in `stride`."""
        super().__init__()
        self._splits, self._batch_size, self._seed = splits, batch_size, seed
        self._per_component, self._steps = per_component, steps
        self._epoch_size = min(len(splits.train.origins) // stride, epoch_size or len(splits.train.origins))
        self._validation_origins = splits.validation.origins
        if not splits.windows.sliced:
            splits.windows.keep_all()
        self.scaler = Scaler(len(splits.windows.front.components), 1)
        self.scaler.fit(torch.from_numpy(splits.windows.at(spaced(splits.train.origins, 50_000))[..., -1]), 0, scaling)

    def setup(self, stage: str | None = None) -> None:
        self._device = self.trainer.strategy.root_device if self.trainer else torch.device("cpu")
        windows = self._splits.windows
        if windows.sliced:
            self._windows = self._tensor(windows.channels).unfold(1, windows.lookback, 1).transpose(0, 1)
        else:
            self._windows = self._tensor(windows.keep_all())
        class_ids = windows.class_ids(np.arange(len(windows.series)))
        self._routes = torch.from_numpy(class_ids).to(self._device)

    def train_dataloader(self) -> Shuffled[Batch]:
        split = self._splits.train
        component_targets = split.component_targets if self._per_component else split.target[:, None]
        gather = partial(self._gather, self._spans(component_targets, self._steps))
        return Shuffled(self._rows(split.origins), self._epoch_size, self._batch_size, gather, self._seed, self.trainer)

    def val_dataloader(self) -> InOrder[Batch]:
        return self._in_order(self._splits.validation, self._validation_origins)

    def test_dataloader(self) -> InOrder[Batch]:
        return self._in_order(self._test, self._test.origins)

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        """Batches are born on the device."""
        return batch

    def _in_order(self, split: Split, origins: Rows) -> InOrder[Batch]:
        gather = partial(self._gather, self._spans(split.target[:, None], 1))
        return InOrder(self._rows(origins), EVALUATION_BATCH, gather)

    def _spans(self, component_targets: Floats, steps: int) -> Tensor:
        """View `(row, goal)` as `(row, goal, step, 1 + lead)`: each position's own value, then its targets."""
        horizon = self._splits.train.horizon
        padded = self._tensor(np.pad(component_targets, [(steps - 1, horizon), (0, 0)], constant_values=np.nan))
        return padded.unfold(0, steps + horizon, 1).unfold(2, 1 + horizon, 1)

    def _gather(self, spans: Tensor, origins: Tensor) -> Batch:
        chosen = spans[origins]
        # Adding zero times the origin's value blanks the targets of positions that were not measured themselves.
        targets = chosen[..., 1:] + 0 * chosen[..., :1]
        return Batch(self._windows[origins], self._routes[origins], chosen[..., 0].nan_to_num(), targets)

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self._device)

    def _rows(self, rows: Rows) -> Tensor:
        return torch.from_numpy(rows).to(self._device)
