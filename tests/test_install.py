"""The install script, with real pip and an index on loopback that holds stand-ins for PyTorch's two builds."""

import os
import re
import subprocess
import sys
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import pytest

ROOT = Path(__file__).parent.parent
PINNED = re.search(r"^torch==(.*)$", (ROOT / "constraints.txt").read_text(), re.M)[1]


def write_wheel(index, version):
    (folder := index / "torch").mkdir(parents=True)
    with zipfile.ZipFile(folder / f"torch-{version}-py3-none-any.whl", "w") as wheel:
        about = f"torch-{version}.dist-info"
        wheel.writestr(f"{about}/METADATA", f"Metadata-Version: 2.1\nName: torch\nVersion: {version}\n")
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{about}/RECORD", "")


@pytest.mark.parametrize(
    ("choice", "cpu_index", "expected"),
    [("cpu", "cpu", f"{PINNED}+cpu"), ("cpu", "gone", PINNED), ("default", "cpu", PINNED)],
)
def test_the_cpu_build_is_taken_unless_it_is_out_of_reach_or_unwanted(tmp_path, choice, cpu_index, expected):
    write_wheel(tmp_path / "cpu", f"{PINNED}+cpu")
    write_wheel(tmp_path / "default", PINNED)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        variables = {"TORCH": choice, "TORCH_INDEX": f"{url}/{cpu_index}", "PIP_INDEX_URL": f"{url}/default"}
        variables |= {"PIP_CONFIG_FILE": os.devnull, "PIP_PYTHON": str(tmp_path / "venv"), "PATH": os.environ["PATH"]}
        variables |= {"PIP_DISABLE_PIP_VERSION_CHECK": "1", "PIP_NO_CACHE_DIR": "1"}
        command = [ROOT / "scripts" / "install.sh", Path(sys.executable).with_name("pip"), "torch"]
        result = subprocess.run(command, env=variables, capture_output=True, text=True, check=True)
        server.shutdown()
    assert [path.name for path in (tmp_path / "venv").rglob("torch-*")] == [f"torch-{expected}.dist-info"]
    assert ("out of reach" in result.stderr) == (cpu_index == "gone")
