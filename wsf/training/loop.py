"""The one path by which every network is trained."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.warnings import PossibleUserWarning

from wsf.errors import WsfError
from wsf.training.checkpoints import LastCheckpoint, SafeCheckpointIO
from wsf.training.monitoring import EpochBar, EpochScores
from wsf.training.run import Run
from wsf.training.stopping import KeepBest
from wsf.training.trainee import Trainee


def train(module: Trainee, data: pl.LightningDataModule, run: Run, callbacks: Sequence[pl.Callback] = ()) -> None:
    """Train `module.network` in place, from the run's checkpoint if it has one, and record the curve."""
    settings = module.settings
    callbacks = [*callbacks, EpochScores(), EpochBar(run.label)]
    if settings.patience is not None:
        callbacks.append(KeepBest(settings.patience))
    last = None
    if run.checkpoints:
        callbacks.append(last := LastCheckpoint(run.checkpoints))
    with _quiet_lightning():
        trainer = pl.Trainer(
            accelerator=run.device,
            devices=1,
            precision=settings.precision,
            max_epochs=settings.max_epochs,
            callbacks=callbacks,
            logger=TensorBoardLogger(run.logs, name="", version="", default_hp_metric=False) if run.logs else False,
            # Naming the environment keeps Lightning from taking a SLURM job's other tasks for part of this fit.
            plugins=[SafeCheckpointIO(), LightningEnvironment()],
            enable_checkpointing=last is not None,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
        )
        try:
            trainer.fit(module, datamodule=data, ckpt_path=last.path if last and last.path.exists() else None)
        except torch.OutOfMemoryError as error:
            raise WsfError(
                "The GPU ran out of memory. Lower training.batch_size, or choose --device cpu; "
                "--resume continues from the last finished epoch."
            ) from error
        except SystemExit:
            if trainer.interrupted and not trainer.received_sigterm:  # Lightning turns Ctrl-C into exit status 1
                raise KeyboardInterrupt from None
            raise
    module.network.cpu().eval()
    run.record["curve"] = module.curve


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's banners, and its advice on loaders and devices, which does not apply to this path."""
    logs = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [log.level for log in logs]
    for log in logs:
        log.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PossibleUserWarning)
            warnings.filterwarnings("ignore", ".*LeafSpec.*")
            yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)
