import os
import subprocess
import sys

import pytest

CALLER = """
import logging
from wsf.kernels.jit import jit
from .callee import constant

logging.basicConfig(level=logging.INFO)

@jit
def add(x):
    return x + constant()

print(add(1), add(0.5))
"""
CALLEE = """
from wsf.kernels.jit import subroutine

@subroutine
def constant():
    return {}
"""


@pytest.fixture
def run(tmp_path):
    """Return a function that runs a small package of compiled code in a new process."""
    package = tmp_path / "toy"
    package.mkdir()
    (package / "loops.py").write_text(CALLER)

    def run(constant):
        (package / "callee.py").write_text(CALLEE.format(constant))
        command = [sys.executable, "-B", "-c", "import toy.loops"]
        environment = os.environ | {"WSF_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        assert done.stdout.split() == [str(1 + constant), str(0.5 + constant)]
        assert sorted(path.name for path in package.iterdir()) == ["callee.py", "loops.py"]
        return done.stderr

    return run


def test_code_is_compiled_once_until_its_cache_is_damaged_or_its_source_changes(run, tmp_path):
    assert run(1).count("Compiling the TOY kernel") == 1
    assert run(1) == ""
    cached = next((tmp_path / "cache" / "numba").iterdir())
    cached.write_bytes(cached.read_bytes()[:100])
    assert "Compiling" in run(1)
    assert "Compiling" in run(2)


def test_an_unwritable_cache_stops_nothing(run, tmp_path):
    (tmp_path / "cache").touch()
    assert run(1).count("Set WSF_CACHE_DIR") == 1
