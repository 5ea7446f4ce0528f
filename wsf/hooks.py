"""The Lightning callbacks and loggers that a user passes to `fit` or `backtest`, on their way to each network."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

from wsf.errors import WsfError

if TYPE_CHECKING:
    from pytorch_lightning import Callback
    from pytorch_lightning.loggers import Logger

Callbacks: TypeAlias = "Callback | Iterable[Callback] | None"
Loggers: TypeAlias = "Logger | Iterable[Logger] | bool | None"


@dataclass(frozen=True, eq=False)
class Hooks:
    """A user's callbacks and loggers. One call may train several networks with them, one after another.

    Attributes:
        callbacks: The user's own objects, not copies.
        loggers: Likewise.
        tensorboard: Whether the run folder gets TensorBoard events as well.
        prefix: What stands before the names that are logged, to tell the fits of one call apart.
        initial: Each callback's attributes and `state_dict` as they were given.
    """

    callbacks: tuple["Callback", ...]
    loggers: tuple["Logger", ...]
    tensorboard: bool
    prefix: str
    initial: tuple[tuple[dict[str, Any], dict[str, Any]], ...]

    @classmethod
    def given(cls, callbacks: Callbacks, logger: Loggers, on_workers: bool) -> "Hooks | None":
        """Check the arguments of a call, and return None if there are none."""
        if callbacks is None and (logger is None or logger is True):
            return None
        from pytorch_lightning import Callback
        from pytorch_lightning.loggers import Logger

        own = _instances(callbacks, Callback, "callbacks")
        loggers = _instances(None if isinstance(logger, bool) else logger, Logger, "logger")
        if loggers and on_workers:
            raise WsfError(
                "Workers cannot share one logger. Leave out logger= and watch the run folder's TensorBoard events, "
                "or leave out workers= and ray_address=."
            )
        initial = tuple((dict(vars(callback)), deepcopy(callback.state_dict())) for callback in own)
        return cls(own, loggers, logger is not False, "", initial)

    def within(self, *names: str) -> "Hooks":
        """Return the hooks of one of several fits, whose logged names start with `names`."""
        return replace(self, prefix=self.prefix + "".join(f"{name}/" for name in names))

    def fresh_callbacks(self) -> list["Callback"]:
        """Return the callbacks, each stateful one as it was given: one fit's best loss must not stop the next."""
        for callback, (attributes, state) in zip(self.callbacks, self.initial, strict=True):
            if state:
                vars(callback).update(attributes)
                callback.load_state_dict(deepcopy(state))
        return list(self.callbacks)


def _instances(given: Any, kind: type, argument: str) -> tuple[Any, ...]:
    found = () if given is None else tuple(given) if isinstance(given, Iterable) else (given,)
    for each in found:
        if not isinstance(each, kind):
            other_package = type(each).__module__.startswith("lightning.")
            fix = " Import it from pytorch_lightning, not from lightning." if other_package else ""
            raise WsfError(f"{argument}= takes instances of pytorch_lightning's {kind.__name__}, not {each!r}.{fix}")
    return found
