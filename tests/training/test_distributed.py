"""DDP, with two CPU processes in place of two GPUs."""

import logging
import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import Callback, LambdaCallback
from support import quick, values, wind
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import wsf
from wsf.training import distributed


class Watcher(Callback):
    pass


@pytest.fixture
def notebook(monkeypatch):
    """What Lightning and multiprocessing see of a notebook: an interactive session, whose main module has no file."""
    monkeypatch.setattr("pytorch_lightning.trainer.connectors.accelerator_connector._IS_INTERACTIVE", True)
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))


@pytest.fixture
def shared_bytes(monkeypatch):
    """The size of each tensor that this process moves to shared memory."""
    sizes = []
    for name in ("_share_fd_cpu_", "_share_filename_cpu_"):
        share = getattr(torch.UntypedStorage, name)
        monkeypatch.setattr(
            torch.UntypedStorage, name, lambda storage, share=share: sizes.append(storage.nbytes()) or share(storage)
        )
    return sizes


def two_processes():
    return wsf.Forecaster("bpnn", 1, device="cpu", settings={"training.devices": 2})


def test_two_processes_train_the_model_that_one_does_even_in_a_notebook(tmp_path, notebook, shared_bytes):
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
    assert events.Images("validation/forecast_by_epoch")[0].step == 1
    assert two._model.pipelines["default"].record["device"] == "cpu (2 processes)"
    assert shared_bytes == [torch.get_rng_state().nbytes] * 2  # Lightning sends each process the generator's state


def test_a_failure_in_the_processes_is_one_plain_message():
    settings = {"training.optimizer": "sgd", "training.learning_rate": 1e30, "training.devices": 2}
    with pytest.raises(wsf.WsfError, match=r"^The loss stopped being a finite number"):
        wsf.Forecaster("auto", 1, device="cpu", settings=settings).fit(wind())


def test_a_class_from_a_notebook_is_named(notebook, monkeypatch):
    monkeypatch.setattr(Watcher, "__module__", "__main__")
    with pytest.raises(wsf.WsfError, match=r"^Watcher is defined in this notebook.*Import it from a .py file"):
        two_processes().fit(wind(300), callbacks=[Watcher()])


def test_a_callback_that_cannot_be_copied_is_one_plain_message():
    with pytest.raises(wsf.WsfError, match=r"copied to other processes.*lambda.*training.devices to 1"):
        two_processes().fit(wind(300), callbacks=[LambdaCallback(on_train_end=lambda *_: None)])


def test_processes_that_die_at_their_start_point_to_the_main_guard(monkeypatch):
    def start(*_, **__):
        raise torch.multiprocessing.ProcessExitedException("process 0 terminated with exit code 1", 0, 1, 1)

    monkeypatch.setattr(torch.multiprocessing, "start_processes", start)
    with pytest.raises(wsf.WsfError, match=r'could not start.*__name__ == "__main__"'):
        two_processes().fit(wind(300))


@pytest.mark.parametrize(("nccl", "mib", "expected"), [(True, 2048, "nccl"), (True, 64, "gloo"), (False, 2048, "gloo")])
def test_gpus_do_without_nccl_where_it_cannot_work(nccl, mib, expected, monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: nccl)
    monkeypatch.setattr(distributed, "SHARED_MEMORY", tmp_path)
    monkeypatch.setattr(distributed.shutil, "disk_usage", lambda _: SimpleNamespace(free=mib * 2**20))
    with caplog.at_level(logging.INFO, "wsf"):
        assert distributed.SpawnedDDP("cuda").process_group_backend == expected
    assert ("--shm-size" in caplog.text) == (mib == 64)
