import json
import shutil
import subprocess
import sys

import pytest

from tasks.cache.code_digest import PROJECT_ROOT

STEPS = ["s3_train", "s5_forecast", "s7_publish.products"]
SCRIPT = f"""
import json
from tasks.cache.code_digest import digest_code
print(json.dumps({{step: digest_code("tasks.steps." + step) for step in {STEPS}}}))
"""


def digests(root):
    return json.loads(subprocess.run([sys.executable, "-c", SCRIPT], cwd=root, capture_output=True, check=True).stdout)


@pytest.mark.parametrize(
    ("edited", "changed"),
    [
        ("stdk/bases.py", set(STEPS)),
        ("stdk/forecasting/lattice.py", {"s5_forecast"}),
        ("tasks/steps/s7_publish/viewer/static/main.js", {"s7_publish.products"}),
        ("tasks/geography/data/states.parquet", set(STEPS)),
    ],
)
def test_an_edit_reaches_the_steps_that_use_the_file(tmp_path, edited, changed):
    for package in ("tasks", "stdk"):
        shutil.copytree(PROJECT_ROOT / package, tmp_path / package)
    before = digests(tmp_path)
    with (tmp_path / edited).open("ab") as stream:
        stream.write(b"\n")
    after = digests(tmp_path)
    assert {step for step in STEPS if before[step] != after[step]} == changed
