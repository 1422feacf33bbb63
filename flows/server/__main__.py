"""Prefect's server. Arguments: the workspace, host, port and any further host names.

It lives until its standard input closes, so it ends with its parent however that ends, and nothing has to kill it.
"""

import gc
import os
import sys
import threading
import time
from pathlib import Path

from flows.server.database import prepare_database
from flows.server.embedded import LISTENING, READY, REFUSED, listen, local_url
from flows.server.shortcuts import store_queued_events
from tasks.errors import RunError
from tasks.processes import take_standard_input
from tasks.store.workspace import Workspace

LONGEST_SHUTDOWN_S = 60


def _watch_parent(pipe: int, is_serving: threading.Event, should_stop: threading.Event) -> None:
    os.read(pipe, 1)
    should_stop.set()
    if is_serving.is_set():
        time.sleep(LONGEST_SHUTDOWN_S)
    os._exit(1)


def main(workspace: Workspace, host: str, port: int, allowed_hosts: list[str]) -> None:
    try:
        listener = listen(host, port)
    except RunError as error:
        sys.exit(f"{REFUSED}{error}")
    print(f"{LISTENING}{local_url(listener)}", flush=True)
    os.environ["PREFECT_API_URL"] = f"{local_url(listener)}/api"
    is_serving, should_stop = threading.Event(), threading.Event()
    threading.Thread(target=_watch_parent, args=(take_standard_input(), is_serving, should_stop), daemon=True).start()

    gc.disable()  # starting builds a great many objects and frees few
    prepare_database(workspace)
    import uvicorn
    from prefect.server.api.server import create_app

    from flows.server.guard import OriginGuard

    class Server(uvicorn.Server):
        async def main_loop(self) -> None:
            gc.freeze()
            gc.enable()
            is_serving.set()
            print(READY, flush=True)
            await super().main_loop()
            await store_queued_events()

        async def on_tick(self, counter: int) -> bool:
            return await super().on_tick(counter) or should_stop.is_set()

    app = OriginGuard(create_app(), allowed_hosts)
    # Idle connections outlast the client's own limit, so that it never sends on one that is closing.
    config = uvicorn.Config(app, log_config=None, lifespan="on", timeout_keep_alive=60, timeout_graceful_shutdown=10)
    Server(config).run([listener])
    os._exit(0 if is_serving.is_set() else 1)  # all is stored, and unloading would take another second


if __name__ == "__main__":
    main(Workspace(Path(sys.argv[1])), sys.argv[2], int(sys.argv[3]), sys.argv[4:])
