import inspect
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from prefect.flows import load_flow_from_entrypoint

from flows.cli import build_parser
from tasks.settings import Settings

DEPLOYMENTS = Path(__file__).parents[2] / "deployments"


def test_the_pool_deployments_fit_the_flows():
    deployments = yaml.safe_load((DEPLOYMENTS / "prefect.yaml").read_text())["deployments"]
    parameters = {}
    for deployment in deployments:
        flow = load_flow_from_entrypoint(deployment["entrypoint"], use_placeholder_flow=False)
        inspect.signature(flow.fn).bind_partial(**deployment["parameters"])
        Settings(**deployment["parameters"]["settings"])
        parameters[f"{flow.name}/{deployment['name']}"] = deployment["parameters"]
    assert parameters["backfill/pool"]["deployment"] in parameters


def test_the_service_unit_is_valid(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    unit = (DEPLOYMENTS / "pm25.service").read_text()
    program, *arguments = unit.partition("ExecStart=")[2].splitlines()[0].split()
    build_parser().parse_args(arguments)
    (tmp_path / "pm25.service").write_text(unit.replace(program, sys.executable))
    result = subprocess.run(["systemd-analyze", "verify", tmp_path / "pm25.service"], capture_output=True, text=True)
    assert result.returncode == 0
    assert "pm25.service" not in result.stdout + result.stderr
