"""Fitting Gaussian processes with GPyTorch, in float64. Forecasting does not import this module."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import Interval
from gpytorch.kernels import InducingPointKernel, RBFKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.priors import LogNormalPrior
from linear_operator.utils.warnings import NumericalWarning
from torch import Tensor

from wsf.distribution import Floats


@dataclass(frozen=True)
class Hyperparameters:
    """Of the kernel `signal * exp(-|d / lengthscales|^2 / 2)` with observation noise of variance `noise`."""

    signal: float
    lengthscales: Floats
    noise: float


class _Process(gpytorch.models.ExactGP):  # type: ignore[misc]
    """A zero-mean process. Log-normal priors centred on `start` make the fit a MAP estimate."""

    def __init__(self, inputs: Tensor, targets: Tensor, start: Hyperparameters, inducing: Tensor | None) -> None:
        def bounded(name: str, centre: float) -> dict[str, Any]:
            # The bounds keep every trial point of the line search positive definite.
            return {
                f"{name}_constraint": Interval(centre / 1000, centre * 100),
                f"{name}_prior": LogNormalPrior(float(np.log(centre)), 1.0),
            }

        super().__init__(inputs, targets, GaussianLikelihood(**bounded("noise", start.noise)))
        shape = RBFKernel(len(start.lengthscales), **bounded("lengthscale", float(start.lengthscales.mean())))
        self.kernel = ScaleKernel(shape, **bounded("outputscale", start.signal))
        self.covariance = self.kernel
        if inducing is not None:
            self.covariance = InducingPointKernel(self.kernel, inducing, self.likelihood)
            self.covariance.inducing_points.requires_grad_(False)
        self.double()
        self.kernel.outputscale = torch.tensor(start.signal, dtype=torch.float64)
        shape.lengthscale = torch.tensor(start.lengthscales)
        self.likelihood.noise = torch.tensor(start.noise, dtype=torch.float64)

    def forward(self, inputs: Tensor) -> Any:
        return gpytorch.distributions.MultivariateNormal(inputs.new_zeros(inputs.shape[:-1]), self.covariance(inputs))


def fit_hyperparameters(
    inputs: Floats,
    targets: Floats,
    start: Hyperparameters,
    *,
    inducing: Floats | None = None,
    fit_noise: bool = True,
    iterations: int = 20,
) -> Hyperparameters:
    """Return the MAP hyperparameters for `(..., row, input)` and `(..., row)`; leading axes are separate samples."""
    process = _process(inputs, targets, start, inducing)
    process.likelihood.requires_grad_(fit_noise)
    evidence = gpytorch.mlls.ExactMarginalLogLikelihood(process.likelihood, process)
    free = [weight for weight in process.parameters() if weight.requires_grad]
    optimizer = torch.optim.LBFGS(
        free, max_iter=iterations, line_search_fn="strong_wolfe", tolerance_grad=1e-2, tolerance_change=1e-2
    )

    def closure() -> Tensor:
        optimizer.zero_grad()
        # GPyTorch divides by the rows; undoing that puts the tolerances in units of log probability.
        loss: Tensor = -evidence(process(*process.train_inputs), process.train_targets).sum() * targets.shape[-1]
        loss.backward()
        return loss

    with _exact_algebra(), torch.enable_grad():
        optimizer.step(closure)
    lengthscales = process.kernel.base_kernel.lengthscale.detach().numpy()[0]
    return Hyperparameters(process.kernel.outputscale.item(), lengthscales, process.likelihood.noise.item())


def posterior(
    inputs: Floats, targets: Floats, fitted: Hyperparameters, points: Floats, inducing: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the mean and variance `(point,)` of the noise-free function at a few hundred `points` at most."""
    process = _process(inputs, targets, fitted, inducing).eval()
    with _exact_algebra(), torch.no_grad():
        function = process(torch.tensor(points))
        return function.mean.numpy(), function.variance.numpy()


def _process(inputs: Floats, targets: Floats, start: Hyperparameters, inducing: Floats | None) -> Any:
    points = None if inducing is None else torch.tensor(inducing)
    return _Process(torch.tensor(inputs), torch.tensor(targets), start, points)


@contextmanager
def _exact_algebra() -> Iterator[None]:
    """GPyTorch would turn to loose iterative solves above 800 rows. Jitter on duplicate inputs is expected."""
    with gpytorch.settings.max_cholesky_size(sys.maxsize), warnings.catch_warnings():
        warnings.simplefilter("ignore", NumericalWarning)
        warnings.simplefilter("ignore", gpytorch.utils.warnings.GPInputWarning)
        yield
