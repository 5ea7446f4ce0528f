"""What a job is, and the choice of where jobs run."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import Any, Protocol, TypeVar

from wsf.errors import WsfError


class Job(Protocol):
    """Work that depends on nothing but its own fields, and may be repeated."""

    @property
    def name(self) -> str:
        """What to call it in messages."""

    @property
    def device(self) -> str:
        """The device that was asked for: "auto", "cpu" or "cuda"."""

    @property
    def checkpoints(self) -> Sequence[Path]:
        """The folders, relative to the job's `folder`, whose `.ckpt` files it would continue from."""

    def __call__(self, folder: Path | None) -> Any:
        """Return the result. Files go under `folder`; with none, nothing is written."""


J = TypeVar("J", bound=Job)


class Pool:
    """WeatherRuns jobs in this process.

    Attributes:
        remote: Whether jobs may run on other machines, which have devices and disks of their own.
    """

    remote = False

    def check(self, devices: int) -> None:
        """Refuse jobs that train on this many devices, if they cannot run here."""

    def run(self, jobs: Iterable[J], folder: Path | None) -> Generator[tuple[J, Any], None, None]:
        """Yield each job with its result, or with the exception that it raised, as it finishes.

        `jobs` is read only as workers need it. A job's files are in `folder` by the time that it is yielded.
        """
        for job in jobs:
            try:
                result = job(folder)
            except Exception as error:
                result = error
            yield job, result


@contextmanager
def open_pool(workers: int | None = None, ray_address: str | None = None) -> Iterator[Pool]:
    """Yield the pool that the options ask for. Ray is not started or joined until there is a job for it."""
    if workers is None and ray_address is None:
        yield Pool()
        return
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1):
        raise WsfError(f"--workers takes a whole number of 1 or more, not {workers!r}.")
    if ray_address is not None and (not isinstance(ray_address, str) or ray_address.strip() in ("", "local")):
        raise WsfError(
            f"--ray-address takes a cluster's HOST:PORT, or auto, not {ray_address!r}. For this machine, use --workers."
        )
    if find_spec("ray") is None:
        raise WsfError("--workers and --ray-address need Ray. Run `pip install '.[ray]'` in your clone of wsf.")
    from wsf.fleet.ray_pool import RayPool

    pool = RayPool(None if workers is None else int(workers), ray_address)
    with pool.resources:
        yield pool


def cause(error: Exception) -> str:
    """Return why a job failed, in words."""
    return str(error) if isinstance(error, WsfError) else f"{type(error).__name__}: {error}"
