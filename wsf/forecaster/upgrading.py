"""Settings that a stored config lacks, because they were added after it was written."""

from collections.abc import Mapping
from typing import Any

from wsf.forecaster.config import Config, flatten, has_setting, merge
from wsf.forecaster.names import LEARNERS, parse_name

# Each of these settings, with the value that does what wsf did before it existed.
AS_BEFORE = {"learner.weather": "origin", "learner.weights": None, "calibration.sample": None}


def as_stored(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the complete settings of a model file or a run folder, so that they mean what they meant then."""
    model = str(settings.get("model"))
    return merge({key: value for key, value in AS_BEFORE.items() if _applies(model, key)}, settings)


def continuing(config: Config, stored: Mapping[str, Any]) -> Config:
    """Return `config` for going on with a run of the `stored` settings, whose checkpoints may be of an older method."""
    if stored.get("model") != config.model:
        return config
    before = flatten(as_stored(stored))
    kept = {key: value for key, value in AS_BEFORE.items() if _applies(config.model, key) and before[key] == value}
    return config.with_settings(kept) if kept else config


def _applies(model: str, key: str) -> bool:
    return not LEARNERS[parse_name(model).learner].registered and has_setting(model, key)
