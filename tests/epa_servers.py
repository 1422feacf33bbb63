"""A server on loopback that stands in for AirData, AirNow and the AQS API, faults included."""

import hashlib
import json
import threading
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from tasks.settings.ingest import IngestSettings
from tests.epa_files import airdata_zip, airnow_file, api_reply

EMAIL = "analyst@example.org"
KEY = "ochreheron4711"


@dataclass(frozen=True)
class Answer:
    status: int = 200
    body: bytes | None = b""  # None is the body that the request would have had
    headers: dict = field(default_factory=dict)
    sent_share: float = 1.0  # of the body whose whole length is announced
    stall_s: float = 0.0  # silence after that share


SERVER_ERROR = Answer(503, b"Service Unavailable")
ERROR_PAGE = Answer(200, b"<!DOCTYPE html><html><body>Down for maintenance</body></html>")
TRUNCATED = Answer(body=None, sent_share=0.5)
STALLED = Answer(body=None, sent_share=0.5, stall_s=30)


def too_many_requests(retry_after_s):
    return Answer(429, b'{"error":"Daily limit for account use exceeded."}', {"Retry-After": str(retry_after_s)})


@dataclass(frozen=True)
class Request:
    path: str
    query: dict
    status: int
    at: float


class EpaServer:
    """Use it in a `with` block. `settings()` points every base URL at it."""

    def __init__(self):
        self.files = {}
        self.api_rows = []
        self.api_shape = {}
        self.sends_etags = True
        self.requests = []
        self._faults = []
        self._closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.epa = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    @property
    def base_urls(self):
        return {f"{name}_url": f"{self.url}/{name}/" for name in ("airdata", "airnow", "aqs_api")}

    def settings(self, **changes):
        return IngestSettings(**{**self.base_urls, "aqs_api_pause_s": 0, **changes})

    def put_year(self, year, content, parameter=88101):
        """Serve a yearly file, from rows or from the bytes of a zip."""
        packed = content if isinstance(content, bytes) else airdata_zip(content)
        self.files[f"/airdata/daily_{parameter}_{year}.zip"] = packed

    def put_airnow(self, rows, version=2):
        by_day = defaultdict(list)
        for row in rows:
            by_day[row.day.replace("-", "")].append(row)
        name = "daily_data_v2.dat" if version == 2 else "daily_data.dat"
        self.files |= {f"/airnow/{day[:4]}/{day}/{name}": airnow_file(rows, version) for day, rows in by_day.items()}

    def fail(self, path_part, answer, times=10**6):
        """Give this answer to the next requests whose path holds `path_part`."""
        self._faults.append([path_part, answer, times])

    def recover(self):
        self._faults.clear()

    def asked(self, path_part, status=None):
        return [seen for seen in self.requests if path_part in seen.path and status in (None, seen.status)]

    def _answer_api(self, url, query):
        if (query.get("email"), query.get("key")) != (EMAIL, KEY):
            header = {"status": "Failed", "url": url, "error": [f"Email and/or key {query.get('key')} are invalid."]}
            return Answer(400, json.dumps({"Header": [header]}).encode())
        assert query["bdate"][:4] == query["edate"][:4] and len(query["state"]) == 2
        rows = [
            row
            for row in self.api_rows
            if (row.site[:2], str(row.parameter)) == (query["state"], query["param"])
            and query["bdate"] <= row.day.replace("-", "") <= query["edate"]
            and query.get("cbdate", "0") <= row.changed.replace("-", "") <= query.get("cedate", "9")
        ]
        return Answer(200, api_reply(rows, url, **self.api_shape))

    def _answer_file(self, path, known_etag):
        if path not in self.files:
            return Answer(404, b"<html>Not Found</html>")
        etag = f'"{hashlib.sha256(self.files[path]).hexdigest()[:16]}"'
        if not self.sends_etags:
            return Answer(200, self.files[path])
        return Answer(304) if etag == known_etag else Answer(200, self.files[path], {"ETag": etag})

    def answer(self, url, known_etag):
        path, query = urlsplit(url).path, dict(parse_qsl(urlsplit(url).query))
        is_api = path == "/aqs_api/dailyData/byState"
        answer = self._answer_api(url, query) if is_api else self._answer_file(path, known_etag)
        if fault := next((fault for fault in self._faults if fault[0] in path and fault[2] > 0), None):
            fault[2] -= 1
            answer = fault[1] if fault[1].body is not None else Answer(**vars(fault[1]) | {"body": answer.body})
        self.requests.append(Request(path, query, answer.status, time.monotonic()))
        return answer


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        answer = self.server.epa.answer(self.path, self.headers.get("If-None-Match"))
        with suppress(ConnectionError):
            self.send_response(answer.status)
            for name, value in ({"Content-Length": len(answer.body)} | answer.headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.body[: int(len(answer.body) * answer.sent_share)])
            self.server.epa._closing.wait(answer.stall_s)

    def log_message(self, *_):
        """Silent, since a request's line holds the key."""
