"""An NVIDIA card that torch cannot use. The stand-ins are what `nvidia-smi` prints and what torch reports."""

import logging
import subprocess
import warnings

import pytest
import torch
from simulated_gpu import simulated_gpu, visible_gpus
from support import quick, wind

import wsf
from wsf.cli import doctor
from wsf.cli.main import main
from wsf.devices import cards, choice, diagnosis
from wsf.devices.choice import check_gpus, choose_device
from wsf.kernels.swlstm import dispatch, reference, toolchain

NO_IMAGE = RuntimeError("CUDA error: no kernel image is available for execution on the device\nCUDA kernel errors...")
RELEASE = torch.__version__.partition("+")[0]


@pytest.fixture(autouse=True)
def machine(monkeypatch, tmp_path):
    """A machine with no card. The fixture is a function that installs a driver, which lists the cards given."""

    def install(*rows):
        def answer(command, **_):
            fields = command[1].count(",") + 1
            if any(len(row) < fields for row in rows):
                raise subprocess.CalledProcessError(2, command)
            return "".join(", ".join(row[:fields]) + "\n" for row in rows)

        monkeypatch.setattr(cards.shutil, "which", lambda name: name)
        monkeypatch.setattr(cards.subprocess, "check_output", answer)

    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(cards, "PCI_DEVICES", tmp_path / "pci")
    for remembered in (diagnosis.why_not_found, choice._warn_once):
        remembered.cache_clear()
    yield install
    diagnosis.why_not_found.cache_clear()


def explained(caplog, capsys):
    """Check that `auto` goes on with one warning, and that `cuda` and the doctor give the same advice. Return it."""
    assert [choose_device("auto"), choose_device("auto")] == ["cpu", "cpu"]
    (warning,) = caplog.messages
    advice = warning.removeprefix("The GPU cannot be used, so the CPU is. ").removesuffix(
        " --device cpu silences this."
    )
    with pytest.raises(wsf.WsfError) as refusal:
        choose_device("cuda")
    assert advice in str(refusal.value)
    assert doctor._devices() == [torch.device("cpu")]
    assert advice in capsys.readouterr().out
    return advice


def failing_kernels(monkeypatch, error):
    def fail():
        raise error

    monkeypatch.setattr(torch.cuda, "_lazy_init", fail)


@pytest.mark.parametrize(
    ("card", "mend"),
    [
        (("NVIDIA GeForce RTX 4090", "581.29", "8.9"), f"Run `pip install torch=={RELEASE}+cu130 --index-url"),
        (("NVIDIA GeForce RTX 4090", "560.94", "8.9"), f"Run `pip install torch=={RELEASE}+cu126 --index-url"),
        (("NVIDIA GeForce GTX 1080", "581.29", "6.1"), "+cu126"),
        (("NVIDIA GeForce RTX 5090", "572.16", "12.0"), "Update the driver to release 580 or later, and run"),
        (("Tesla T4", "470.57.02"), "Update the driver to release 525 or later, and run"),
        (("Tesla K80", "470.57.02", "3.7"), "No current build"),
    ],
)
def test_a_cpu_build_of_torch(machine, caplog, capsys, card, mend):
    machine(card)
    with visible_gpus(cuda=None):
        advice = explained(caplog, capsys)
    assert f"built without CUDA, so it cannot use the {card[0]}." in advice
    assert mend in advice


@pytest.mark.parametrize(
    ("card", "mend"),
    [
        (("NVIDIA RTX A4000", "535.183.01", "8.6"), "Update the driver, or run `pip install"),
        (("NVIDIA RTX A4000", "515.65.01", "8.6"), "Update the driver."),
        (("Tesla V100", "535.183.01", "7.0"), "later. Run `pip install"),  # a new driver would not help it
    ],
)
def test_a_driver_too_old_for_cuda_13(machine, caplog, capsys, monkeypatch, card, mend):
    def is_available():
        warnings.warn("CUDA initialization: The NVIDIA driver on your system is too old", stacklevel=1)
        return False

    machine(card)
    with visible_gpus(), monkeypatch.context() as patch, warnings.catch_warnings(action="error"):
        patch.setattr(torch.cuda, "is_available", is_available)
        advice = explained(caplog, capsys)
    assert f"is release {card[1][:3]}, and this torch's CUDA 13.0 needs 580 or later" in advice
    assert mend in advice


def test_a_card_older_than_the_build(caplog, capsys, monkeypatch):
    failing_kernels(monkeypatch, NO_IMAGE)
    with visible_gpus((6, 1)):
        advice = explained(caplog, capsys)
    assert "is an sm_61 card" in advice
    assert f"code for sm_75 to sm_120 only. Run `pip install torch=={RELEASE}+cu126" in advice


def test_a_fit_goes_on_with_the_cpu_and_says_so(monkeypatch, tmp_path, capsys):
    failing_kernels(monkeypatch, NO_IMAGE)
    wind(300).to_csv(tmp_path / "wind.csv", index=False)
    options = ["--model", "bpnn", "--horizon", "1", "--training.max_epochs", "1", "--out", str(tmp_path / "run")]
    with visible_gpus((6, 1)):
        assert main(["train", str(tmp_path / "wind.csv"), *options]) == 0
    notes = capsys.readouterr().err
    assert notes.count("warning: The GPU cannot be used") == notes.count("bpnn: fitting on cpu\n") == 1
    assert wsf.load(tmp_path / "run")._model.pipelines["default"].record["device"] == "cpu"


def test_an_old_card_beside_a_new_one(monkeypatch):
    failing_kernels(monkeypatch, NO_IMAGE)
    with visible_gpus((6, 1), (8, 9)), pytest.raises(wsf.WsfError, match=r"set CUDA_VISIBLE_DEVICES=1\."):
        choose_device("cuda")
    with visible_gpus((8, 9), (6, 1)):
        assert choose_device("auto") == "cuda"
        with pytest.raises(wsf.WsfError, match=r"--devices is 2, but not all.*sm_61"):
            check_gpus("cuda", 2)
        with pytest.raises(wsf.WsfError, match=r"--devices is 3, but there are only 2 GPUs"):
            check_gpus("cuda", 3)


def test_a_card_without_a_driver(caplog, capsys, tmp_path):
    (slot := tmp_path / "pci/slot").mkdir(parents=True)
    (slot / "vendor").write_text("0x10de\n")
    (slot / "class").write_text("0x030000\n")
    with visible_gpus():
        assert "no driver answers" in explained(caplog, capsys)


def test_cuda_that_does_not_start(machine, caplog, capsys):
    machine(("NVIDIA RTX A4000", "580.65.06", "8.6"))
    with visible_gpus():
        assert "does not start on it. Restart the machine" in explained(caplog, capsys)


def test_no_warning_without_a_card_or_with_hidden_ones(machine, caplog, monkeypatch):
    with visible_gpus():
        assert choose_device("auto") == "cpu"
        diagnosis.why_not_found.cache_clear()
        machine(("NVIDIA RTX A4000", "580.65.06", "8.6"))
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
        assert choose_device("auto") == "cpu"
        with pytest.raises(wsf.WsfError, match="CUDA_VISIBLE_DEVICES hides every GPU"):
            choose_device("cuda")
    assert not caplog.messages


@pytest.mark.parametrize(("name", "device"), [("ar", "cpu"), ("ar-gpr", "cuda (Simulated GPU)")])
def test_a_fit_names_the_gpu_only_if_it_uses_it(name, device, caplog):
    with simulated_gpu() as gpu, caplog.at_level(logging.INFO, "wsf"):
        model = wsf.Forecaster(name, 1, settings=quick(name)).fit(wind(300))
    assert caplog.messages == [f"{name}: fitting on {device}"]
    assert model._model.pipelines["default"].record["device"] == device
    assert bool(gpu.calls) == (device != "cpu")


@pytest.mark.parametrize(
    ("compiler", "advice"), [(None, "apt install gcc"), ("icc", "CC names 'icc'"), ("gcc", "apt install python3")]
)
def test_triton_without_its_tools_says_what_to_install(compiler, advice, monkeypatch, tmp_path, caplog):
    def build(*_):
        raise RuntimeError("Failed to find C compiler. Please specify via CC environment variable.")

    pytest.importorskip("triton")
    monkeypatch.setattr(dispatch, "disagreement", build)
    monkeypatch.setattr(toolchain.sysconfig, "get_path", lambda _: tmp_path)
    (tmp_path / "gcc").touch(mode=0o755 if compiler else 0o644)
    monkeypatch.setenv("CC", compiler) if compiler else monkeypatch.delenv("CC", raising=False)
    assert dispatch._form.__wrapped__(torch.device("cuda", 0), torch.float32, 8) is reference.swlstm
    assert advice in caplog.text
