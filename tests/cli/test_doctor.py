import re

import pytest
import torch
from simulated_gpu import simulated_gpu

from wsf.cli import doctor
from wsf.cli.main import main
from wsf.kernels import timing
from wsf.kernels.eemd import numba_kernel as eemd_numba
from wsf.kernels.swlstm import numba_kernel as swlstm_numba
from wsf.kernels.swlstm import reference as swlstm_reference


@pytest.fixture(autouse=True)
def _brief_timings(monkeypatch):
    monkeypatch.setattr(doctor, "SECONDS_PER_TIMING", 0.001)
    monkeypatch.setattr(timing, "SHAPES", [(4, 2, 8)])
    monkeypatch.setattr(doctor, "FIT_MODELS", ["bpnn"])
    monkeypatch.setattr(doctor, "FIT_ROWS", 600)
    monkeypatch.setattr(doctor, "FIT_HORIZON", 1)
    monkeypatch.setattr(doctor, "FIT_EPOCHS", 1)


def test_it_prints_versions_checks_and_timings(capsys):
    assert main(["doctor"]) == 0
    out = capsys.readouterr().out
    assert re.search(rf"torch +{re.escape(torch.__version__.partition('+')[0])}", out)
    assert re.search(r"EEMD, cpu +ok", out)
    assert len(re.findall(r"SWLSTM, cpu, hidden \d+ +ok", out)) == 3
    assert re.search(r"\(4, 2, 8\) +[\d.]+ ms +[\d.]+ ms +[\d.]+x", out)
    assert re.search(r"model +cpu\n +bpnn +[\d.]+ s\n", out)


def test_it_times_a_fit_on_the_gpu_too(capsys):
    with simulated_gpu() as gpu:
        assert main(["doctor"]) == 0
    out = capsys.readouterr().out
    assert re.search(r"cuda:0 +Simulated GPU, sm_86", out)
    assert re.search(r"model +cpu +cuda\n +bpnn +[\d.]+ s +[\d.]+ s\n", out)
    assert gpu.calls["_fused_adamw_"]


def test_a_wrong_kernel_fails(monkeypatch, capsys):
    monkeypatch.setattr(swlstm_numba, "swlstm", lambda x, *rest: swlstm_reference.swlstm(x * 1.01, *rest))
    assert main(["doctor"]) == 1
    assert re.search(r"SWLSTM, cpu, hidden 8 +FAILED", capsys.readouterr().out)


def test_a_kernel_that_raises_does_not_stop_the_other_checks(monkeypatch, capsys):
    monkeypatch.setattr(eemd_numba, "mean_imfs", lambda *arguments: 1 / 0)
    assert main(["doctor"]) == 1
    out = capsys.readouterr().out
    assert re.search(r"EEMD, cpu +FAILED: ZeroDivisionError", out)
    assert re.search(r"SWLSTM, cpu, hidden 8 +ok", out)


def test_a_kernel_that_does_not_apply_is_no_failure(monkeypatch, capsys):
    monkeypatch.setattr("wsf.kernels.swlstm.dispatch.MAX_CPU_HIDDEN", 100)
    assert main(["doctor", "--no-timing"]) == 0
    out = capsys.readouterr().out
    assert re.search(r"SWLSTM, cpu, hidden 160 +not used", out)
    assert "speed-up" not in out
