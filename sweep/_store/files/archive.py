"""A zipped store, read in place."""

import errno
import lzma
import os
import struct
import threading
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple, NoReturn

from sweep._exceptions import DamagedStoreError, InputError
from sweep._retry import may_clear, retrying

# Each member begins with a header. We read its signature, its flags, and the lengths of the name
# and of the extra field that follow it.
_HEADER = struct.Struct("<4s2xH18xHH")
_SIGNATURE = b"PK\3\4"
_UTF8_FLAG = 0x800
_ENCRYPTED_FLAG = 0x1
_MAX_DESCRIPTOR_BYTES = 24  # This many bytes may follow a member's data.

# A member that would inflate past these limits is no file of a store.
_MAX_BYTES = 2**31
_MAX_TEXT_BYTES = 2**27  # This is several times the manifest of the largest grid.
_MAX_RATIO = 20  # Chunks are compressed already, so a zip hardly shrinks a large one.

# Reading a damaged zip may raise any of these.
_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, ValueError)

_LOCK = threading.Lock()  # A ZipFile counts its open members without a lock of its own.


class Stamp(NamedTuple):
    """A file's identity, size and times. They change when it does, so they can key a cache."""

    inode: int
    size: int
    modified: int
    changed: int


def stamp(path: str) -> Stamp:
    status = retrying(partial(os.stat, path), may_clear)
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


class _Listing(NamedTuple):
    """An open zip, and the store that it holds."""

    file: zipfile.ZipFile
    members: dict[str, zipfile.ZipInfo]  # by their path inside the store
    folders: dict[str, set[str]]  # the names in each folder


@dataclass(frozen=True)
class Archive:
    """The methods of `Folder`, for a zip. It holds only names, so workers can be sent it."""

    path: str
    folder: str = ""  # the folder of a study's variant

    @property
    def url(self) -> str:
        if self.folder:
            return f"{self.path}/{self.folder}"
        return self.path

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        return retrying(partial(self._read_once, keys), may_clear)

    def exists(self, key: str) -> bool:
        return self._path_in_store(key) in self._open().members

    def names(self, folder: str) -> list[str]:
        folders = self._open().folders
        return list(folders.get(self._path_in_store(folder), ()))

    def refuse_to_write(self, _: Mapping[str, bytes] | Sequence[str] = ()) -> NoReturn:
        raise InputError(
            f"{self.path} is a file, a zip, which is only ever read. To change the store, "
            "unzip it and give the folder."
        )

    write = write_once = make_folders = remove = refuse_to_write

    def _path_in_store(self, key: str) -> str:
        return f"{self.folder}/{key}".strip("/")

    def _open(self) -> _Listing:
        with _LOCK:
            open_zip = partial(_listing, self.path, stamp(self.path), os.getpid())
            return retrying(open_zip, may_clear)

    def _read_once(self, keys: Sequence[str]) -> list[bytes | None]:
        try:
            listing = self._open()
            members = [listing.members.get(self._path_in_store(key)) for key in keys]
            with _LOCK, _intact(self.path):
                return [_read_member(listing.file, member) for member in members]
        except OSError:
            _listing.cache_clear()  # A stale handle stays stale, so the zip must be opened again.
            raise


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo | None) -> bytes | None:
    """A member's bytes. One that is too large raises BadZipFile before it is inflated."""
    if member is None:
        return None
    limit = _MAX_TEXT_BYTES
    if not member.filename.endswith(".json"):
        limit = max(limit, _MAX_RATIO * member.compress_size)
    if member.file_size > min(limit, _MAX_BYTES):
        raise zipfile.BadZipFile("a member is larger than any file of a store")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # Without a size, a false header would set no bound.


@contextmanager
def _intact(path: str) -> Iterator[None]:
    """Turn a fault of the zip into an error that names it. A fault of the disk stays an OSError."""
    try:
        yield
    except NotImplementedError as error:
        raise InputError(
            f"{path} is damaged, or is a kind of zip that cannot be read in place ({error}). "
            "Unzip it, and give the folder."
        ) from None
    except (*_FAULTS, OSError) as error:
        # zipfile calls a file that it cannot read a bad zip, so look at the error's context too.
        for cause in error, error.__context__:
            if isinstance(cause, OSError) and cause.errno not in (None, errno.EINVAL):
                raise cause from None
        raise DamagedStoreError(
            f"{path} is a damaged or truncated zip ({error!s:.100}). Copy or zip the store again."
        ) from None


@lru_cache(maxsize=8)
def _listing(path: str, version: Stamp, process: int) -> _Listing:
    """The open zip. Each process has its own, as forked ones would share a file position."""
    with _intact(path):
        archive = zipfile.ZipFile(path)
        _check_directory(path, archive)

    files = {}
    for member in archive.infolist():
        name = member.filename.replace("\\", "/")
        if not name.endswith("/") and not _is_macos_litter(name):
            files[name] = member

    top = _top_folder(path, files)
    members = {}
    for name, member in files.items():
        if name.startswith(top):
            members[name.removeprefix(top)] = member
    return _Listing(archive, members, _folders_of(members))


def _check_directory(path: str, archive: zipfile.ZipFile) -> None:
    """A zip's directory has no checksum, and a file lost from it would pass for an unfinished run.

    So each name must be the one in its member's own header, and no member may lie between two.
    """
    members = sorted(archive.infolist(), key=lambda member: member.header_offset)
    previous_end = 0
    with open(path, "rb") as file:
        for member in members:
            file.seek(member.header_offset)
            signature, flags, name_size, extra_size = _HEADER.unpack(file.read(_HEADER.size))
            encoding = "utf-8" if flags & _UTF8_FLAG else "cp437"
            name = file.read(name_size).decode(encoding)

            header_matches = signature == _SIGNATURE and name == member.orig_filename
            if not header_matches or not _follows(previous_end, member.header_offset):
                raise zipfile.BadZipFile("its directory does not match its contents")
            if member.flag_bits & _ENCRYPTED_FLAG:
                raise NotImplementedError("it needs a password")
            previous_end = file.tell() + extra_size + member.compress_size
    if not _follows(previous_end, archive.start_dir):
        raise zipfile.BadZipFile("its directory is incomplete")


def _follows(end: int, start: int) -> bool:
    """Whether a part of a zip starts right after a member's data ends."""
    return 0 <= start - end <= _MAX_DESCRIPTOR_BYTES


def _is_macos_litter(name: str) -> bool:
    """Whether this is one of the files that macOS adds to a folder or to a zip."""
    if name.endswith(".DS_Store"):
        return True
    return any(part == "__MACOSX" or part.startswith("._") for part in name.split("/"))


def _top_folder(path: str, names: Iterable[str]) -> str:
    """The outermost folder with a store's private folder in it, such as "study.zarr/" or ""."""
    stores = set()
    for name in names:
        folder, private, _ = f"/{name}".partition("/_sweep/")
        if private:
            stores.add(folder.removeprefix("/") + "/" if folder else "")
    if not stores:
        raise InputError(f"{path} is a zip that holds no rank-sweep store. Check the path.")

    top = min(stores, key=len)
    others = [store.removesuffix("/") for store in stores if not store.startswith(top)]
    if others:
        raise InputError(
            f"{path} holds several stores, such as {top.removesuffix('/')} and {min(others)}. "
            "Zip each one by itself, or unzip it and give one folder."
        )
    return top


def _folders_of(paths: Iterable[str]) -> dict[str, set[str]]:
    """The names in each folder that leads to one of these files. The root is ""."""
    folders = defaultdict(set)
    for path in paths:
        while path:
            path, _, name = path.rpartition("/")
            folders[path].add(name)
    return dict(folders)
