"""Two systems' inner loops beside the usual way to write them, on one thread: `python scripts/bench_models.py`."""

import logging
import os
import time
import warnings

os.environ["OMP_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np
import pytorch_lightning as pl
import torch
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import wsf
from wsf.data.series import ahead, split_sites
from wsf.training.module import ForecastModule

HORIZON, EPOCHS = 24, 4


class OneComponent(pl.LightningModule):
    """The 10-50-50-10 network of one component."""

    def __init__(self):
        super().__init__()
        layers = [part for sizes in ((10, 50), (50, 50), (50, 10)) for part in (nn.Linear(*sizes), nn.Sigmoid())]
        self.network = nn.Sequential(*layers, nn.Linear(10, HORIZON))
        self.starts = []

    def on_train_epoch_start(self):
        self.starts.append(time.perf_counter())

    def training_step(self, batch):
        return nn.functional.mse_loss(self.network(batch[0]), batch[1])

    validation_step = training_step

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters())


def eemd_dbm_epoch(data):
    """Return the seconds of an epoch with its validation: ours, and the sum over one fit per component."""
    starts, original = [], ForecastModule.on_train_epoch_start
    ForecastModule.on_train_epoch_start = lambda self: (starts.append(time.perf_counter()), original(self))
    settings = {"training.max_epochs": EPOCHS, "learner.pretrain_epochs": 0}
    model = wsf.Forecaster("eemd-dbm", HORIZON, device="cpu", settings=settings).fit(data)
    ForecastModule.on_train_epoch_start = original

    (series,) = split_sites(data)
    windows = model._model.pipelines[series.site].windows(series)
    inputs = torch.tensor(windows.at(np.arange(len(series))), dtype=torch.float32)
    cut, peer = int(0.8 * len(series)), 0.0
    rows = slice(windows.raw_lookback, cut)
    for component in inputs.unbind(1):
        targets = torch.tensor(ahead(component[:, -1].numpy(), np.arange(len(series)), HORIZON)).nan_to_num()
        train = DataLoader(TensorDataset(component[rows], targets[rows]), 256, True)
        validation = DataLoader(TensorDataset(component[cut:], targets[cut:]), 4096)
        quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
        pl.Trainer(accelerator="cpu", max_epochs=EPOCHS, **quiet).fit(module := OneComponent(), train, validation)
        peer += np.diff(module.starts).min()
    return np.diff(starts).min(), peer


def ewt_gpr_origins(data, count=1000):
    """Return the seconds for `count` origins: ours with its EWT, and scikit-learn's given the denoised inputs."""
    model = wsf.Forecaster("ewt-gpr", HORIZON, device="cpu").fit(data.iloc[:-count])
    (series,) = split_sites(data)
    pipeline, origins = model._model.pipelines[series.site], np.arange(len(series) - count, len(series))
    start = time.perf_counter()
    mean = np.concatenate([block.mean for block in pipeline.forecast(series, origins)])
    ours = time.perf_counter() - start

    learner, rows = pipeline.learner, np.arange(len(series))
    state, inputs = learner.state, learner.lagged(pipeline.windows(series).at(rows))[:, 0]
    prior = series.target[:, None] * state["0/prior"][0] + state["0/prior"][1]
    missed = ahead(series.target, rows, HORIZON) - prior
    signal, noise = state["0/variances"]
    kernel = RBF(state["0/lengthscales"] * state["0/scales"][0]) + WhiteKernel(noise / signal)
    start = time.perf_counter()
    for origin in origins:
        own = slice(origin - learner.memory, origin - HORIZON + 1)
        process = GaussianProcessRegressor(kernel, optimizer=None).fit(inputs[own], missed[own])
        shift, _ = process.predict(inputs[origin, None], return_std=True)
    peer = time.perf_counter() - start
    np.testing.assert_allclose(mean[-1], prior[origins[-1]] + shift[0], atol=1e-5)
    return ours, peer


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
    hourly = wsf.read("sample:mast", step="1h").ffill().dropna()
    print("| Work | wsf, s | Peer, s | Speed-up |\n|---|--:|--:|--:|")
    for work, measure in (("One epoch of `eemd-dbm`", eemd_dbm_epoch), ("`ewt-gpr`, 1,000 origins", ewt_gpr_origins)):
        ours, peer = measure(hourly)
        print(f"| {work} | {ours:.2f} | {peer:.2f} | {peer / ours:.1f}x |", flush=True)
