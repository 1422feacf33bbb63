"""Kills its parent unless its standard input closes in time. It is run as a script, and imports nothing of pm25."""

import os
import select
import signal
import sys

if __name__ == "__main__":
    parent, seconds = int(sys.argv[1]), float(sys.argv[2])
    if not select.select([sys.stdin], [], [], seconds)[0] and os.getppid() == parent:
        os.kill(parent, signal.SIGKILL)
        print("pm25: the run did not stop at its time limit, and was killed.", file=sys.stderr)
