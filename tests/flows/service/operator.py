"""A real `pm25 serve`, and what an operator, or the clock, can do to it."""

import os
import re
import signal
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import httpx
import psutil

from tests.flows.processes import PATIENCE_S, start_pm25, wait_for

ENDED = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
WAITING = {"type": {"any_": ["SCHEDULED"]}}
# The tests read no event feed and make no automation, and these two services are much of the server's work.
LEAN = {f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in ("EVENT_PERSISTER", "TRIGGERS")}


class Service:
    def __init__(self, process, log, api, urls):
        self.process, self.log, self.api, self.urls = process, log, api, urls

    def send(self, method, path, body=None):
        """Asks again while the database is busy, as Prefect's own clients do."""

        def ask():
            assert self.process.poll() is None, self.log.read_text()
            response = self.api.request(method, path, json=body)
            return response.status_code != 503 and response

        return wait_for(ask, path).raise_for_status()

    def post(self, path, **body):
        return self.send("POST", path, body).json()

    def read_deployment(self, name="monthly/scheduled"):
        return self.send("GET", f"/deployments/name/{name}").json()

    def list_runs(self, **criteria):
        return self.post("/flow_runs/filter", flow_runs=criteria, sort="EXPECTED_START_TIME_ASC")

    def list_waiting(self, tag):
        return self.list_runs(tags={"any_": [tag]}, state=WAITING)

    def find_artifact(self, run, key):
        criteria = {"flow_run_id": {"any_": [run["id"]]}, "key": {"any_": [key]}}
        return self.post("/artifacts/filter", artifacts=criteria)[0]

    def add_webhook(self, name, fields):
        kind = self.send("GET", "/block_types/slug/custom-webhook").json()["id"]
        [schema] = self.post("/block_schemas/filter", block_schemas={"block_type_id": {"any_": [kind]}}, limit=1)
        self.post("/block_documents/", name=name, data=fields, block_type_id=kind, block_schema_id=schema["id"])

    def trigger(self, deployment, **fields):
        return self.post(f"/deployments/{self.read_deployment(deployment)['id']}/create_flow_run", **fields)

    def fall_due(self, moment):
        """Queue a run as the schedule would have for a moment that is now past."""
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": moment}}
        return self.trigger("monthly/scheduled", state=state, tags=["auto-scheduled"])

    def skip_wait_for(self, run):
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": datetime.now(UTC).isoformat()}}
        self.post(f"/flow_runs/{run['id']}/set_state", state=state, force=True)
        return run

    def wait_until_ended(self, run):
        def read_if_ended():
            found = self.send("GET", f"/flow_runs/{run['id']}").json()
            return found["state_type"] in ENDED and found

        return wait_for(read_if_ended, "a run")

    def kill(self, run):
        for child in psutil.Process(self.process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if child.environ().get("PREFECT__FLOW_RUN_ID") == run["id"]:
                    child.kill()


@contextmanager
def serving(flags, log, **environment):
    with log.open("w") as output:
        process = start_pm25("serve", *flags, output=output, PREFECT_RUNNER_POLL_FREQUENCY="1", **LEAN, **environment)
    try:
        wait_for(lambda: "Schedule" in log.read_text() or process.poll() is not None, "the addresses")
        assert process.poll() is None, log.read_text()
        urls = dict(re.findall(r"(Prefect UI|Prefect API|Releases) +(\S+)", log.read_text()))
        with httpx.Client(base_url=urls["Prefect API"], timeout=PATIENCE_S, trust_env=False) as api:
            yield Service(process, log, api, urls)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
