import re
from pathlib import Path

import yaml

DOCKER = Path(__file__).parents[2] / "docker"


def test_nothing_runs_as_root_and_ports_are_on_localhost_only():
    parts = re.split(r"^FROM \S+ AS (\w+)$", (DOCKER / "Dockerfile").read_text(), flags=re.MULTILINE)
    stages = dict(zip(parts[1::2], parts[2::2], strict=True))
    services = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"].values()
    assert {service["build"]["target"] for service in services} == {"cpu", "cuda"}
    for service in services:
        assert re.findall(r"^USER (.*)", stages[service["build"]["target"]], re.MULTILINE) == ["1000:1000"]
        assert service["user"] == "${WSF_UID:-1000}:${WSF_GID:-1000}"
        assert service.get("network_mode", "none") == "none"
    assert [port for service in services for port in service.get("ports", [])] == ["127.0.0.1:6006:6006"]
