"""`python -m flows` is `pm25`."""

import sys

from flows.cli import main

sys.exit(main())
