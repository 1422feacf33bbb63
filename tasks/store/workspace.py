"""The folder that holds everything one installation stores."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock

from tasks.errors import InputError
from tasks.files import expand_home, read_json, write_json

FORMAT_VERSION = 3

# In a folder of releases, on disk or on a web server.
RELEASE_NAME = re.compile(r"(\d{4}-\d{2})/r([1-9]\d*)")
MANIFEST = "manifest.json"
LATEST = "latest.json"
TRACK_RECORD = "track_record.csv"
ADDRESS = ".address"  # in the local copy of a release from a web server

# filelock has no shared lock, and its exclusive one needs write access. So this asks the system itself.
if sys.platform == "win32":
    import msvcrt

    def _probe(descriptor: int) -> None:
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _probe(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)


def check_version(name: Path | str, content: dict) -> dict:
    """Refuse JSON whose `format_version` this version cannot know."""
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {content['format_version']}, and this pm25 reads up to "
            f"{FORMAT_VERSION}. Upgrade pm25."
        )
    return content


def read_versioned(path: Path) -> dict:
    try:
        return check_version(path, read_json(path))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Restore it from a backup.") from error


@dataclass(frozen=True)
class Workspace:
    root: Path
    scratch: Path | None = None
    """Takes the results of steps in place of `cache`, which is then only read."""

    @classmethod
    def create(cls, root: Path | str) -> "Workspace":
        """Open the workspace for writing, making it if it is new."""
        workspace = cls(expand_home(root).resolve())
        try:
            workspace.root.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"{root} cannot be the workspace: {error.strerror}. Choose another folder.") from error
        marker = workspace.root / "workspace.json"
        # Older formats need no migration. The marker keeps an older pm25 from writing beside what it cannot read.
        if not marker.exists() or read_versioned(marker)["format_version"] < FORMAT_VERSION:
            write_json(marker, {"format_version": FORMAT_VERSION})
        return workspace

    @property
    def raw(self) -> Path:
        """Source files as they were received."""
        return self.root / "raw"

    @property
    def cache(self) -> Path:
        """Results of steps. All of it can be computed again."""
        return self.root / "cache"

    @property
    def releases(self) -> Path:
        return self.root / "releases"

    @property
    def downloads(self) -> Path:
        """What readers have fetched, such as the files of releases on web servers."""
        return self.root / "downloads"

    @property
    def rejected(self) -> Path:
        """Releases that failed the quality gate, out of the published tree."""
        return self.root / "rejected"

    @property
    def runs(self) -> Path:
        """One small record per run."""
        return self.root / "runs"

    @property
    def prefect(self) -> Path:
        """The embedded Prefect server's database."""
        return self.root / "prefect"

    @property
    def locks(self) -> Path:
        return self.root / "locks"

    def lock(self, name: str) -> BaseFileLock:
        """A lock between processes, which the system frees when its holder dies."""
        self.locks.mkdir(exist_ok=True)
        return FileLock(self.locks / f"{name}.lock")


def is_held(workspace: Workspace, name: str) -> bool:
    """Needs no write access, so that a monitor can ask under its own account."""
    try:
        with (workspace.locks / f"{name}.lock").open("rb") as lock:
            _probe(lock.fileno())
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False
