"""Prefect's server, on a socket that the parent opened. It lives until its standard input closes.

So it ends with its parent however that ends, and nothing has to find and kill it.
"""

import gc
import os
import socket
import sys
import threading
import time
from pathlib import Path

from flows.server.database import prepare_database
from flows.server.shortcuts import store_queued_events
from tasks.base.store.workspace import Workspace

LONGEST_SHUTDOWN_S = 60


def _watch_parent(is_serving: threading.Event, should_stop: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    should_stop.set()
    if is_serving.is_set():
        time.sleep(LONGEST_SHUTDOWN_S)
    os._exit(1)


def main(workspace: Workspace, listener: socket.socket) -> None:
    is_serving, should_stop = threading.Event(), threading.Event()
    threading.Thread(target=_watch_parent, args=(is_serving, should_stop), daemon=True).start()

    gc.disable()  # starting builds a great many objects and frees few
    prepare_database(workspace)
    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def main_loop(self) -> None:
            gc.freeze()
            gc.enable()
            is_serving.set()
            print("ready", flush=True)
            await super().main_loop()
            await store_queued_events()

        async def on_tick(self, counter: int) -> bool:
            return await super().on_tick(counter) or should_stop.is_set()

    # Idle connections outlast the client's own limit, so that it never sends on one that is closing.
    config = uvicorn.Config(
        create_app(), log_config=None, lifespan="on", timeout_keep_alive=60, timeout_graceful_shutdown=10
    )
    Server(config).run([listener])
    os._exit(0 if is_serving.is_set() else 1)  # all is stored, and unloading would take another second


if __name__ == "__main__":
    main(Workspace(Path(sys.argv[1])), socket.socket(fileno=int(sys.argv[2])))
