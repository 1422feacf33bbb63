"""Folders of step results, named by what went into them and checked before each use."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from tasks.files import find_damage, hash_file, hash_folder, hash_json, read_json, write_json
from tasks.settings import Settings
from tasks.store.workspace import Workspace

CHECKSUMS = "checksums.json"


class Stored(BaseModel):
    """A file or folder and a digest of its content: what steps pass to each other."""

    model_config = ConfigDict(frozen=True)

    path: Path
    digest: str
    _whole: "Stored | None" = None

    def part(self, name: str) -> "Stored":
        """One file of the folder, so that a step which reads only that file does not depend on the others."""
        part = Stored(path=self.path / name, digest=hash_file(self.path / name))
        part._whole = self
        return part

    @property
    def origin(self) -> "Stored":
        """The object that a step returned: this one, or the folder that this is a part of."""
        return self._whole or self


def describe_input(value: Any) -> Any:
    """Reduce a step's argument to the JSON that its result depends on."""
    if isinstance(value, Stored):
        return value.digest
    if isinstance(value, BaseModel):
        return describe_input(dict(value))
    if isinstance(value, dict):
        return {str(key): describe_input(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe_input(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"A {type(value).__name__} has no stable cache key; pass a Stored, settings or plain values")


def find_entry(entry: Path) -> Stored | None:
    """The entry's result, if every one of its files is as it was written."""
    try:
        checksums = read_json(entry / CHECKSUMS)
        if hash_json(checksums["files"]) != checksums["digest"] or find_damage(entry / "files", checksums["files"]):
            return None
        (entry / CHECKSUMS).touch()  # tells pruning when the entry was last used
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return Stored(path=entry / "files", digest=checksums["digest"])


def build_entry(workspace: Workspace, entry: Path, write: Callable[[Path], None]) -> Stored:
    """Fill the entry, unless another run did so while this one waited. Its checksums, written last, commit it."""
    with workspace.lock(f"cache-{entry.name}"):
        if stored := find_entry(entry):
            return stored
        shutil.rmtree(entry, ignore_errors=True)
        files = entry / "files"
        files.mkdir(parents=True)
        try:
            write(files)
            checksums = hash_folder(files)
            write_json(entry / CHECKSUMS, {"digest": hash_json(checksums), "files": checksums})
        except BaseException:
            shutil.rmtree(entry, ignore_errors=True)
            raise
        return Stored(path=files, digest=hash_json(checksums))


@contextmanager
def scratch_cache(workspace: Workspace, purpose: str, settings: Settings) -> Iterator[Workspace]:
    """The workspace, with new step results going to a folder that is removed after the block.

    A kill or Ctrl-C leaves the folder for the same month's next attempt. Pruning takes it for an unfinished entry.
    """
    key = hash_json([purpose, settings.model_dump(mode="json", exclude={"operations"})])[:24]
    folder = workspace.cache / "scratch" / key
    with workspace.lock(f"cache-{key}"):
        try:
            yield replace(workspace, scratch=folder)
        except Exception:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)
