"""The files inside zip and gzip archives, within limits on size."""

import copy
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from zlib_ng import zlib_ng

from tasks.errors import InputError

MB = 1_000_000
MAX_FILE_MB = 1500  # five times EPA's largest year, unpacked
MAX_EXPANSION = 300  # EPA's zips unpack to about 35 times their size
MAX_NESTING = 4
MAX_MEMBERS = 20_000
_ALWAYS_ALLOWED_BYTES = 50 * MB
_BLOCK_BYTES = 2**18  # small enough to stay in the processor's cache
_DAMAGE: tuple[type[Exception], ...] = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    zlib_ng.error,  # type: ignore[assignment]  # its stub declares an instance
    lzma.LZMAError,
    EOFError,
    OSError,
    ValueError,
)


class DamagedArchiveError(InputError):
    """Bad input in a user's file, but worth another try in a download."""


@dataclass(frozen=True)
class Member:
    """One unpacked file. `name` leads to it through the archives, for messages."""

    name: str
    content: bytes
    has_neighbours: bool = False


def is_hidden(relative_name: str) -> bool:
    """Files that systems and office programs leave beside the real ones."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in PurePosixPath(relative_name).parts)


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def check_size(name: str, size_bytes: int, max_file_mb: int) -> None:
    if size_bytes > max_file_mb * MB:
        raise InputError(f"{name} is larger than the limit of {max_file_mb:,} MB for one file. Split it into parts.")


def read_file(path: Path, max_file_mb: int = MAX_FILE_MB) -> bytes:
    try:
        check_size(str(path), path.stat().st_size, max_file_mb)
        with path.open("rb") as stream:
            # A pipe or a device states no size.
            content = stream.read() if path.is_file() else stream.read(max_file_mb * MB + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    check_size(str(path), len(content), max_file_mb)
    return content


def _read_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    """No more than the size that the entry states. zlib-ng unpacks EPA's zips twice as fast as `zipfile` does."""
    if entry.compress_type != zipfile.ZIP_DEFLATED:
        with archive.open(entry) as stream:
            return b"".join(iter(lambda: stream.read(_BLOCK_BYTES), b""))
    packed = copy.copy(entry)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
    del packed.CRC  # it is of the unpacked bytes
    content = zlib_ng.decompressobj(-zlib.MAX_WBITS).decompress(archive.read(packed), entry.file_size + 1)
    if len(content) != entry.file_size or zlib_ng.crc32(content) != entry.CRC:
        raise zipfile.BadZipFile(f"{entry.filename} does not match its checksum")
    return content


class _Unpacker:
    """Walks one archive, holding everything inside it to one allowance."""

    def __init__(self, packed_bytes: int, max_file_mb: int) -> None:
        self.bytes_left = max(packed_bytes * MAX_EXPANSION, _ALWAYS_ALLOWED_BYTES)
        self.max_file_mb = max_file_mb

    def spend(self, name: str, size_bytes: int) -> None:
        self.bytes_left -= size_bytes
        if self.bytes_left < 0:
            raise InputError(
                f"{name} unpacks to more than the limit of {MAX_EXPANSION} times the archive's size. "
                "If it is real data, unpack it and give the files."
            )

    def walk(self, member: Member, depth: int) -> Iterator[Member]:
        is_gzip = member.content.startswith(b"\x1f\x8b")
        if not (is_gzip or is_zip(member.content)):
            yield member
            return
        if depth == MAX_NESTING:
            raise InputError(f"{member.name} is packed deeper than the limit of {MAX_NESTING} archives. Unpack it.")
        try:
            yield from self.walk(self.gunzip(member), depth + 1) if is_gzip else self.unzip(member, depth)
        except _DAMAGE as error:
            raise DamagedArchiveError(
                f"{member.name} is a damaged or cut archive ({error}). Download it again."
            ) from error
        except RuntimeError as error:
            raise InputError(f"{member.name} cannot be unpacked ({error}). Unpack it and give the files.") from error

    def gunzip(self, member: Member) -> Member:
        unpacked = io.BytesIO()
        with gzip.open(io.BytesIO(member.content)) as stream:
            while block := stream.read(_BLOCK_BYTES):
                self.spend(member.name, unpacked.write(block))
                check_size(f"{member.name}, unpacked,", unpacked.tell(), self.max_file_mb)
        return Member(member.name, unpacked.getvalue(), member.has_neighbours)

    def unzip(self, member: Member, depth: int) -> Iterator[Member]:
        with zipfile.ZipFile(io.BytesIO(member.content)) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir() and not is_hidden(entry.filename)]
            if not 0 < len(entries) <= MAX_MEMBERS:
                raise InputError(f"{member.name} holds {len(entries):,} files. Give a zip of 1 to {MAX_MEMBERS:,}.")
            for entry in entries:
                check_size(f"{member.name}/{entry.filename}", entry.file_size, self.max_file_mb)
                self.spend(member.name, entry.file_size)
            if "xl/workbook.xml" in archive.namelist():
                yield member
                return
            for entry in sorted(entries, key=lambda entry: entry.filename):
                content = _read_entry(archive, entry)
                inner = Member(f"{member.name}/{entry.filename}", content, member.has_neighbours or len(entries) > 1)
                yield from self.walk(inner, depth + 1)


def unpack(name: str, content: bytes, max_file_mb: int = MAX_FILE_MB) -> Iterator[Member]:
    """The file itself, or each file inside it, one at a time. A workbook is a zip too, but stays whole."""
    return _Unpacker(len(content), max_file_mb).walk(Member(name, content), 0)
