"""Three scheduled months of `pm25 serve` in which EPA's stand-in fails in turn. Only the waits are skipped."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from tasks.store.releases import Release, list_releases
from tests.epa_files import month_rows
from tests.epa_servers import Answer, too_many_requests
from tests.flows.processes import wait_for, whole_releases
from tests.small import small_site_months

AIRNOW_BIAS, CORRECTION = 2, 1
OUTAGE = Answer(503, b"Service Unavailable", {"Retry-After": "3600"})  # which spares the waits between retries
AS_USUAL = Answer(body=None)


def daily_rows(first, last, bias=0):
    """Made-up monitors of North Carolina and Virginia. Their days differ, as those of a working monitor do."""
    return [
        replace(row, value=round(row.value + index % 3, 3))
        for each in small_site_months([2020, 2021]).query("@first <= month <= @last").itertuples()
        for site in [f"{51 if each.lat > 36.55 else 37}-999-{each.site_id[-4:]}"]
        for index, row in enumerate(month_rows(site, each.month, each.pm25 + bias, lon=each.lon, lat=each.lat))
    ]


@dataclass
class Day:
    """How things stood after one run."""

    run: dict
    releases: list[str]
    latest: Release
    api_states: list[str]
    steps_computed: set[str]
    tries_booked: int


class ThreeMonths:
    def __init__(self, service, epa, workspace):
        self.service, self.epa, self.workspace = service, epa, workspace
        self.days = {}

    def _watch(self, name, start, meanwhile=lambda run: None):
        asked, steps = len(self.epa.asked("aqs_api")), set(self.workspace.glob("cache/*/*"))
        run = start()
        meanwhile(run)
        run = self.service.wait_until_ended(run)
        assert list_releases(self.workspace / "releases"), self.service.log.read_text()
        releases, latest = whole_releases(self.workspace)
        self.days[name] = Day(
            run,
            releases,
            Release(self.workspace / "releases" / latest),
            [request.query["state"] for request in self.epa.asked("aqs_api")[asked:]],
            {path.parent.name for path in set(self.workspace.glob("cache/*/*")) - steps},
            len(self.service.list_waiting("daily-try")),
        )

    def _next_day(self):
        [booked] = self.service.list_waiting("daily-try")
        assert booked["parameters"]["workspace"] == str(self.workspace)
        wait = datetime.fromisoformat(booked["expected_start_time"]) - datetime.now(UTC)
        assert timedelta(hours=23) < wait <= timedelta(days=1)
        for record in self.workspace.glob("raw/*/next_request.json"):
            record.unlink()  # the wait that the API asked for is over
        return self.service.skip_wait_for(booked)

    def _first_scheduled(self):
        """The run that Prefect's scheduler queued from the cron line, moved to March 2021."""
        queued = wait_for(lambda: self.service.list_waiting("auto-scheduled"), "the scheduler")[0]
        parameters = queued["parameters"] | {"through": "2021-02"}
        self.service.send("PATCH", f"/flow_runs/{queued['id']}", {"parameters": parameters})
        return self.service.skip_wait_for(queued)

    def _february(self):
        self.epa.put_year(2020, daily_rows("2020-12", "2020-12"))
        self.epa.put_year(2021, daily_rows("2021-01", "2021-01"))
        self.epa.put_airnow(daily_rows("2021-02", "2021-02", AIRNOW_BIAS))
        self.epa.fail("airnow", OUTAGE)
        self._watch("outage", self._first_scheduled)
        self._watch("still down", self._next_day)
        self.epa.recover()
        self._watch("up again", self._next_day)

    def _march(self):
        self.epa.put_airnow(daily_rows("2021-03", "2021-03", AIRNOW_BIAS))
        self.epa.fail("aqs_api", AS_USUAL, times=1)
        self.epa.fail("aqs_api", too_many_requests(40_000))
        self._watch("quota", lambda: self.service.fall_due("2021-04-05T06:00:00Z"))
        self.epa.recover()
        self._watch("resumed", self._next_day)

    def _april(self):
        self.epa.put_airnow(daily_rows("2021-04", "2021-04", AIRNOW_BIAS))
        self.epa.put_year(2020, daily_rows("2020-12", "2020-12", CORRECTION))
        self.epa.put_year(2021, daily_rows("2021-01", "2021-03"))
        self.epa.fail("20210415", Answer(body=None, sent_share=0.5, stall_s=3600), times=1)

        def kill_mid_download(run):
            wait_for(lambda: self.epa.asked("20210415"), "the download")
            self.service.kill(run)

        self._watch("killed", lambda: self.service.fall_due("2021-05-05T06:00:00Z"), kill_mid_download)
        self._watch("rebuilt", self._next_day)

    def play(self):
        self._february()
        self._march()
        self._april()
        return self.days
