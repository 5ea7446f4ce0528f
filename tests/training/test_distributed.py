"""DDP, with two CPU processes in place of two GPUs."""

import numpy as np
import pytest
from support import quick, values, wind
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import wsf


def test_two_processes_train_the_model_that_one_does(tmp_path):
    """They share each batch, so with an even batch and no gaps their mean gradient is the whole batch's."""
    name = "vc-sdae-elm-gpr"
    settings = quick(name, training__max_epochs=60, training__patience=2, training__batch_size=64)
    settings["training.learning_rate"] = 0.03
    one = wsf.Forecaster(name, 1, device="cpu", settings=settings).fit(wind())
    two = wsf.Forecaster(name, 1, device="cpu", settings=settings | {"training.devices": 2}).fit(wind(), out=tmp_path)
    curves = [[row["validation_loss"] for row in m._model.pipelines["default"].record["curve"]] for m in (one, two)]
    assert 2 < len(curves[0]) < 60
    assert curves[1] == pytest.approx(curves[0], rel=1e-3)
    np.testing.assert_allclose(values(two.predict(wind())), values(one.predict(wind())), atol=0.02)

    events = EventAccumulator(str(tmp_path / "tensorboard"), purge_orphaned_data=False).Reload()
    assert [event.step for event in events.Scalars("loss/validation")] == list(range(1, len(curves[0]) + 1))
    assert len(events.Scalars("pretraining/main/layer1")) == 1


def test_a_failure_in_the_processes_is_one_plain_message():
    settings = {"training.optimizer": "sgd", "training.learning_rate": 1e30, "training.devices": 2}
    with pytest.raises(wsf.WsfError, match=r"^The loss stopped being a finite number"):
        wsf.Forecaster("auto", 1, device="cpu", settings=settings).fit(wind())
