"""What fronts, learners and uncertainty layers have in common: typed settings and a fitted state of plain arrays."""

from copy import copy
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, create_model

State = dict[str, NDArray[Any]]


class Settings(BaseModel):
    """A group of settings. Its fields are the schema of the config file and of the dotted overrides."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


S = TypeVar("S", bound=BaseModel)


class Part(Generic[S]):
    """One slot's filling. Its settings and `state` are all that is saved, so they must determine its output."""

    settings_type: ClassVar[type[BaseModel]] = Settings

    def __init__(self, settings: S) -> None:
        self.settings = settings
        self.state: State = {}


def with_defaults(base: type[S], **defaults: Any) -> type[S]:
    """Return the same settings with other defaults."""
    fields: dict[str, Any] = {}
    for name, default in defaults.items():
        field = copy(base.model_fields[name])
        field.default = default
        fields[name] = (field.annotation, field)
    made = create_model(base.__name__, __base__=base, **fields)
    # Pickle finds classes by name, and this one has none of its own. Once all values are set, `base` does as well.
    made.__reduce__ = lambda self: (partial(base, **vars(self)), ())  # type: ignore[method-assign]
    return made


def prefixed(prefix: str, state: State) -> State:
    """Return `state` with `prefix/` before each name."""
    return {f"{prefix}/{name}": array for name, array in state.items()}


def strip_prefix(prefix: str, state: State) -> State:
    """Undo `prefixed`, leaving out the names that lack the prefix."""
    return {name[len(prefix) + 1 :]: array for name, array in state.items() if name.startswith(f"{prefix}/")}
