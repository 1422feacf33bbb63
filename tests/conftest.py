import os
import tempfile
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

# Prefect reads these once, at import. Nothing of the developer's own set-up may leak in.
for name in list(os.environ):
    if name.startswith(("PREFECT_", "PM25_", "AQS_")) and name != "PM25_TEST_DATA":
        del os.environ[name]
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of the many commands compiles the project again
PREFECT_HOME = tempfile.TemporaryDirectory(prefix="pm25-tests-")
os.environ |= {
    "PREFECT_HOME": PREFECT_HOME.name,
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "OMP_NUM_THREADS": "1",  # tests run in parallel, and their models are too small to gain from threads
    "OPENBLAS_NUM_THREADS": "1",
    "PREFECT_LOGGING_EXTRA_LOGGERS": "pm25",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
    "PREFECT_LOGGING_TO_API_BATCH_INTERVAL": "0.1",  # every flow waits this long at its end
}

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SLOW_FIXTURES = {"prefect_server", "service", "browser", "real_data"}


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("PM25_TEST_DATA"):
        pytest.skip("needs real EPA files: set PM25_TEST_DATA to their folder")
    return Path(os.environ["PM25_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def server_home(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="session")
def prefect_server(server_home):
    """A real server, of the kind that a command starts for itself, which flows in this process use. Gives its API."""
    from flows.server.connection import TEMPORARY_SERVER
    from flows.server.embedded import EmbeddedServer
    from flows.server.shortcuts import lean_server_variables
    from tasks.store.workspace import Workspace

    home = Workspace.create(server_home)
    no_event_feed = {"PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false"}  # two thirds of the server's work
    with EmbeddedServer(home, TEMPORARY_SERVER | lean_server_variables() | no_event_feed) as server:
        from prefect.settings import PREFECT_API_URL, temporary_settings

        server.wait_until_ready()
        with temporary_settings({PREFECT_API_URL: f"{server.url}/api"}):
            yield f"{server.url}/api"


@pytest.fixture(scope="session")
def real_release(real_data, tmp_path_factory):
    """The folder of a release that the real command made from EPA's files, on a coarse grid."""
    from tests.small import pm25

    base = tmp_path_factory.getbasetemp()
    # Parallel workers share the folder above their own, so the release is computed once.
    workspace = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "real"
    with FileLock(workspace.with_suffix(".lock")):
        if not (workspace / "releases" / "latest.json").exists():
            result = pm25(
                "run",
                "--source",
                real_data / "airdata",
                "--resolution",
                "0.5",
                "--workspace",
                workspace,
                OMP_NUM_THREADS="2",
            )
            assert result.returncode == 0, result.stderr
    return workspace / "releases" / "2015-12" / "r1"


@pytest.fixture(scope="session")
def small_workspace(prefect_server, tmp_path_factory):
    """A workspace with one synthetic release, made from the folder `source` beside it. Copy it to change it."""
    from flows.monthly import monthly
    from tests.small import small_settings, write_small_files

    folder = tmp_path_factory.mktemp("small")
    monthly(str(folder / "workspace"), small_settings(write_small_files(folder / "source")))
    return folder / "workspace"
