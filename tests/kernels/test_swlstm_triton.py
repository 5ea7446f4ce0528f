"""The GPU kernel without a GPU: interpreted, compiled, and launched on fake tensors."""

import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

pytestmark = pytest.mark.usefixtures("triton_installed")

PROGRAMS = ("sequence_forward", "sequence_backward", "step_forward", "step_backward")


def forward_and_backward(layer):
    from wsf.kernels.swlstm.triton_kernel import swlstm

    return torch.autograd.grad(swlstm(*layer)[0].sum(), layer)


def test_the_contract_holds_in_the_interpreter():
    contract = Path(__file__).with_name("test_swlstm_contract.py")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", contract]
    done = subprocess.run(command, env=os.environ | {"TRITON_INTERPRET": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "skipped" not in done.stdout


@pytest.fixture
def pretend_gpu(monkeypatch, tmp_path):
    """Return a function after which each launch compiles for that architecture, in place of running."""
    import triton
    from triton.backends.compiler import GPUTarget

    from wsf.kernels.swlstm import triton_programs as swlstm_programs

    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))

    def pretend(architecture):
        binaries = []
        driver = SimpleNamespace(
            get_current_device=lambda: f"pretend sm_{architecture}",
            get_current_stream=lambda device: 0,
            get_current_target=lambda: GPUTarget("cuda", architecture, 32),
        )
        monkeypatch.setattr(triton.runtime.driver, "_active", driver)
        for name in PROGRAMS:
            program = getattr(swlstm_programs, name)

            def compile_only(*args, warmup, run=program.run, **kwargs):
                binaries.append(run(*args, warmup=True, **kwargs))

            monkeypatch.setattr(program, "run", compile_only)
        return binaries

    return pretend


def spilled_bytes(binary, folder):
    import triton

    cubin = folder / "program.cubin"
    cubin.write_bytes(binary.asm["cubin"])
    usage = subprocess.check_output([triton.knobs.nvidia.cuobjdump.path, "-res-usage", cubin], text=True)
    return sum(map(int, re.search(r"STACK:(\d+) .*LOCAL:(\d+)", usage).groups()))


@pytest.mark.parametrize("architecture", [75, 80, 86, 90])
def test_compiles_without_spills(pretend_gpu, draw_layer, tmp_path, architecture):
    binaries = pretend_gpu(architecture)
    for hidden in (8, 16, 32, 50, 64, 128, 129) if architecture in (80, 90) else (8, 64, 129):
        forward_and_backward(draw_layer(1, 2, 3, hidden))
    assert {binary.name for binary in binaries} == set(PROGRAMS)
    for binary in binaries:
        assert f".target sm_{architecture}" in binary.asm["ptx"]
        assert not re.search(r"\b(atom|red)\.", binary.asm["ptx"]), "atomic additions would not repeat exactly"
        assert spilled_bytes(binary, tmp_path) == 0, binary.name


def test_the_spill_check_sees_a_spill(pretend_gpu, draw_layer, tmp_path, monkeypatch):
    from wsf.kernels.swlstm import triton_kernel as swlstm_triton

    starved = swlstm_triton.sequence_settings(64) | {"num_warps": 2, "maxnreg": 32}
    monkeypatch.setattr(swlstm_triton, "sequence_settings", lambda hidden: starved)
    binaries = pretend_gpu(80)
    swlstm_triton.swlstm(*draw_layer(1, 2, 3, 64))
    assert spilled_bytes(binaries[0], tmp_path) > 0


@pytest.mark.parametrize("hidden", [8, 129])
def test_the_binary_checked_at_first_use_is_the_one_that_runs(pretend_gpu, draw_layer, hidden):
    binaries = pretend_gpu(80)
    for steps, batch in [(5, 3), (1, 1), (16, 32)]:
        forward_and_backward(draw_layer(steps, batch, 3, hidden))
    assert len({binary.hash for binary in binaries}) == 2


@pytest.mark.parametrize("hidden", [8, 129])
def test_nothing_is_read_back_or_made_on_the_host(draw_layer, monkeypatch, hidden):
    from wsf.kernels.swlstm import triton_programs as swlstm_programs

    devices = set()

    def launch(*args, **kwargs):
        devices.update(arg.device.type for arg in args if torch.is_tensor(arg))

    for name in PROGRAMS:
        monkeypatch.setattr(getattr(swlstm_programs, name), "run", launch)
    monkeypatch.setattr("wsf.kernels.swlstm.autograd.in_memory", lambda tensors: True)
    with FakeTensorMode():  # which has no values to read back, and refuses to mix devices
        gradients = forward_and_backward(draw_layer(3, 2, 3, hidden, device="meta"))
    assert devices == {gradient.device.type for gradient in gradients} == {"meta"}


def test_triton_compiles_into_the_users_cache_or_else_a_temporary_folder(monkeypatch, tmp_path):
    import triton

    from wsf.kernels.swlstm.triton_kernel import user_cache

    monkeypatch.delenv("TRITON_CACHE_DIR", raising=False)
    monkeypatch.setenv("WSF_CACHE_DIR", str(tmp_path))
    with user_cache():
        assert triton.knobs.cache.dir == str(tmp_path / "triton")
    (tmp_path / "file").touch()
    monkeypatch.setenv("WSF_CACHE_DIR", str(tmp_path / "file"))
    with user_cache():
        assert Path(triton.knobs.cache.dir).is_dir()
    assert "TRITON_CACHE_DIR" not in os.environ
