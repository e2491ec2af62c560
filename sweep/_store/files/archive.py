"""A zipped store, read in place."""

import errno
import lzma
import os
import struct
import threading
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, NoReturn

from sweep._exceptions import DamagedStoreError, InputError
from sweep._retry import may_clear, retrying

_HEADER = struct.Struct("<4s2xH18xHH")  # signature, flags, and the lengths of name and extra field
_MAX_DESCRIPTOR = 24  # bytes that may follow a member's data
_MAX_BYTES = 2**31
_MAX_TEXT_BYTES = 2**27  # several times the manifest of the largest grid
_MAX_RATIO = 20  # chunks are compressed already, so a zip hardly shrinks a large one
_UTF8, _ENCRYPTED = 0x800, 0x1
_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, ValueError)
_LOCK = threading.Lock()  # a ZipFile counts its open members without one


def stamp(path: str) -> tuple[int, ...]:
    """A file's identity, size and times. They change when it does, so they can key a cache."""
    found = retrying(lambda: os.stat(path), may_clear)
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


class _Listing(NamedTuple):
    file: zipfile.ZipFile
    members: dict[str, zipfile.ZipInfo]  # by their path inside the store
    folders: dict[str, set[str]]


@contextmanager
def _intact(path: str) -> Iterator[None]:
    try:
        yield
    except NotImplementedError as error:
        raise InputError(
            f"{path} is damaged, or is a kind of zip that cannot be read in place ({error}). "
            "Unzip it, and give the folder."
        ) from None
    except (*_FAULTS, OSError) as error:
        for cause in error, error.__context__:  # zipfile calls a file that it cannot read a bad zip
            if isinstance(cause, OSError) and cause.errno not in (None, errno.EINVAL):
                raise cause from None
        raise DamagedStoreError(
            f"{path} is a damaged or truncated zip ({error!s:.100}). Copy or zip the store again."
        ) from None


def _check_directory(path: str, archive: zipfile.ZipFile) -> None:
    """A zip's directory has no checksum, and a file lost from it would pass for an unfinished run.

    So each name must be the one in its member's own header, and no member may lie between two.
    """
    end = 0
    with open(path, "rb") as file:
        for member in sorted(archive.infolist(), key=lambda member: member.header_offset):
            file.seek(member.header_offset)
            signature, flags, name_size, extra_size = _HEADER.unpack(file.read(_HEADER.size))
            name = file.read(name_size).decode("utf-8" if flags & _UTF8 else "cp437")
            follows = 0 <= member.header_offset - end <= _MAX_DESCRIPTOR
            if signature != b"PK\3\4" or name != member.orig_filename or not follows:
                raise zipfile.BadZipFile("its directory does not match its contents")
            if member.flag_bits & _ENCRYPTED:
                raise NotImplementedError("it needs a password")
            end = file.tell() + extra_size + member.compress_size
    if not 0 <= archive.start_dir - end <= _MAX_DESCRIPTOR:
        raise zipfile.BadZipFile("its directory is incomplete")


def _top_folder(path: str, names: list[str]) -> str:
    """The outermost folder with a store's private folder in it, such as `study.zarr/` or ``."""
    tops = {f"/{name}".partition("/_sweep/")[0] for name in names if "/_sweep/" in f"/{name}"}
    if not tops:
        raise InputError(f"{path} is a zip that holds no rank-sweep store. Check the path.")
    top = min(tops, key=len)
    if others := [other for other in tops if not f"{other}/".startswith(f"{top}/")]:
        raise InputError(
            f"{path} holds several stores, such as {top[1:]} and {min(others)[1:]}. "
            "Zip each one by itself, or unzip it and give one folder."
        )
    return f"{top}/"[1:]


@lru_cache(maxsize=8)
def _listing(path: str, version: tuple[int, ...], process: int) -> _Listing:
    """The open zip. Each process has its own, as forked ones would share a file position."""
    with _intact(path):
        archive = zipfile.ZipFile(path)
        _check_directory(path, archive)
    named = {member.filename.replace("\\", "/"): member for member in archive.infolist()}
    names = [
        name
        for name in named
        if not name.endswith(("/", ".DS_Store"))
        and not any(part == "__MACOSX" or part.startswith("._") for part in name.split("/"))
    ]
    top, folders = _top_folder(path, names), defaultdict(set)
    members = {name.removeprefix(top): named[name] for name in names if name.startswith(top)}
    for key in members:
        while key:
            key, _, name = key.rpartition("/")
            folders[key].add(name)
    return _Listing(archive, members, dict(folders))


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """A member's bytes. One that is too large raises BadZipFile before it is inflated."""
    packed = 0 if member.filename.endswith(".json") else member.compress_size
    if member.file_size > min(_MAX_BYTES, max(_MAX_TEXT_BYTES, _MAX_RATIO * packed)):
        raise zipfile.BadZipFile("a member is larger than any file of a store")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # without a size, a false header would set no bound


@dataclass(frozen=True)
class Archive:
    """The methods of `Folder`, for a zip. It holds only names, so workers can be sent it."""

    path: str
    folder: str = ""  # of a study's variant

    @property
    def url(self) -> str:
        return f"{self.path}/{self.folder}" if self.folder else self.path

    def _open(self) -> _Listing:
        with _LOCK:
            version = stamp(self.path)
            return retrying(lambda: _listing(self.path, version, os.getpid()), may_clear)

    def _key(self, key: str) -> str:
        return f"{self.folder}/{key}".strip("/")

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        def once() -> list[bytes | None]:
            try:
                archive, members, _ = self._open()
                found = [members.get(self._key(key)) for key in keys]
                with _LOCK, _intact(self.path):
                    return [_read_member(archive, member) if member else None for member in found]
            except OSError:
                _listing.cache_clear()  # a stale handle stays stale, so the zip is opened again
                raise

        return retrying(once, may_clear)

    def exists(self, key: str) -> bool:
        return self._key(key) in self._open().members

    def names(self, folder: str) -> list[str]:
        return list(self._open().folders.get(self._key(folder), ()))

    def refuse_to_write(self, _: Mapping[str, bytes] | Sequence[str] = ()) -> NoReturn:
        raise InputError(
            f"{self.path} is a file, a zip, which is only ever read. To change the store, "
            "unzip it and give the folder."
        )

    write = write_once = make_folders = remove = refuse_to_write
