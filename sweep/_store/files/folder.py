"""Whole files, written atomically and durably, in a folder."""

import os
import re
import stat
import sys
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import unquote

from sweep._exceptions import InputError
from sweep._retry import is_denied, is_transient, retrying
from sweep._store.files import disk
from sweep._store.files.archive import Archive
from sweep._store.files.bucket import Bucket

StoreLike = str | os.PathLike[str]

PRIVATE = "_sweep"  # the folder whose presence marks a store as ours
SCRATCH = f"{PRIVATE}/tmp"

_MAX_OPEN_FILES = 32  # for each writing thread


@dataclass(frozen=True)
class Folder:
    """A store's files on a disk, each named by its path inside. `Bucket` has the same methods."""

    url: str

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        """Each file's bytes, or None where there is no such file."""
        return [disk.read(f"{self.url}/{key}") for key in keys]

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write the files durably. A crash leaves each one either as it was or complete.

        Each try starts from new drafts, since a failed sync or rename leaves the old ones in doubt.
        """
        retrying(lambda: self.write_once(files))

    def write_once(self, files: Mapping[str, bytes]) -> None:
        """One try at `write`, for a caller that must check its lease before each."""
        items = list(files.items())
        for start in range(0, len(items), _MAX_OPEN_FILES):
            self._write_and_rename(items[start : start + _MAX_OPEN_FILES])
        for folder in {os.path.dirname(f"{self.url}/{key}") for key in files}:
            disk.sync_folder(folder)

    def _write_and_rename(self, items: Sequence[tuple[str, bytes]]) -> None:
        drafts = [f"{self.url}/{SCRATCH}/{uuid.uuid4().hex}" for _ in items]
        try:
            _create_synced(drafts, [data for _, data in items])
            for draft, (key, _) in zip(drafts, items, strict=True):
                retrying(partial(os.replace, draft, f"{self.url}/{key}"), is_denied)
        except BaseException:
            for draft in drafts:
                with suppress(OSError):
                    os.unlink(draft)
            raise

    def exists(self, key: str) -> bool:
        return disk.file_type(f"{self.url}/{key}") == stat.S_IFREG

    def names(self, folder: str) -> list[str]:
        try:
            return retrying(lambda: os.listdir(f"{self.url}/{folder}"))
        except FileNotFoundError:
            return []

    def make_folders(self, folders: Sequence[str]) -> None:
        for folder in folders:
            path = Path(self.url, folder)
            if disk.file_type(path) != stat.S_IFDIR:
                new = [path, *(p for p in path.parents if disk.file_type(p) is None)]
                for made in reversed(new):
                    with suppress(FileExistsError):  # another process was quicker
                        retrying(made.mkdir)
                    retrying(partial(disk.sync_folder, made.parent))

    def remove(self, key: str) -> None:
        disk.remove(f"{self.url}/{key}")


Files = Folder | Bucket | Archive


@dataclass(frozen=True)
class ExportFile:
    """A NetCDF file, which holds a store's results but not its files."""

    url: str


def inside(files: Files, folder: str) -> Files:
    if isinstance(files, Archive):
        return Archive(files.path, folder or files.folder)
    return type(files)(f"{files.url}/{folder}") if folder else files


def _create_synced(paths: Sequence[str], contents: Sequence[bytes]) -> None:
    """Start writing every file before waiting for any, so that the waits for the disk overlap."""
    with ExitStack() as stack:
        files = [stack.enter_context(open(path, "wb")) for path in paths]
        for file, data in zip(files, contents, strict=True):
            file.write(data)
            file.flush()
        if sys.platform == "linux":  # there, this advice starts the write-back without waiting
            with suppress(OSError):
                for file in files:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        for file in files:
            os.fsync(file.fileno())
        disk.flush_drive(files[-1].fileno())


def path_of_url(url: str, windows: bool = sys.platform == "win32") -> str:
    """The path that a file: URL names. `?` and `#` are part of it, as a store has no query."""
    path = re.sub(r"(?i)^file:(//(localhost(?=/))?)?", "", url)
    if windows and re.match(r"/?[A-Za-z](:|\||%3[Aa])", path):
        path = path.removeprefix("/").replace("|", ":", 1)
    elif windows and not path.startswith(("/", ".", "~")):
        path = f"//{path}"  # a share on another host
    return unquote(path, errors="surrogateescape")


def _folder(text: str) -> Path:
    # A URL whose text names something as it stands, such as a folder called 50%25, is not decoded.
    if re.match(r"(?i)file:/", text):
        literal, text = text.removeprefix("file://"), path_of_url(text)
        try:
            if disk.file_type(Path(literal).expanduser()):
                text = literal
        except OSError as error:  # the literal text need not be a valid path
            if is_transient(error):
                raise
    return Path(text).expanduser().resolve()


def locate(store: StoreLike) -> Folder | Bucket:
    """The files of a store that may be written."""
    found = locate_to_read(store)
    if isinstance(found, Archive):
        found.refuse_to_write()
    if isinstance(found, ExportFile):
        raise InputError(
            f"{found.url} is a file, an export, which is only ever read. Give the store that it "
            "came from, or a new folder."
        )
    return found


def _single_file(path: Path, start: bytes) -> Archive | ExportFile:
    """A zip or an export, told by its first bytes, or by its name if those are damaged."""
    if start.startswith(b"\x89HDF"):
        return ExportFile(str(path))
    if start.startswith(b"PK") or path.suffix.lower() == ".zip":
        return Archive(str(path))
    if path.suffix.lower() == ".nc":
        raise InputError(
            f"{path} is a file that `sweep export` did not write, or its start is damaged. "
            "Give a store, its zip, or its export."
        )
    raise InputError(
        f"{path} is a file, but a store is a folder, and this is neither a zip nor an export of "
        "one. Check the path."
    )


def locate_to_read(store: StoreLike) -> Files | ExportFile:
    """The files at a location. A path is made absolute, as workers have their own directory."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise InputError(f"A store is a path or a URL, not {store!r:.20}.")
    text = os.fspath(store)
    if "://" in text and not text.lower().startswith("file://"):
        # The URL is not repeated in these messages, in case it holds a secret.
        if not text.startswith("s3://"):
            raise InputError("That kind of URL is not supported. Use a path or s3://bucket/name.")
        if not re.fullmatch(r"s3://[\w.-]+(/[^@?*\[]*)?", text):
            raise InputError(
                "Write the store as s3://bucket/name, without @ ? * or [. Credentials go in the "
                "usual AWS variables or files, on the workers too."
            )
        return Bucket(text.rstrip("/"))
    try:
        path = _folder(text)
        start = disk.read(path, 4) if disk.file_type(path) == stat.S_IFREG else None
    except (OSError, ValueError, RuntimeError) as error:  # also a null byte, or an unknown ~user
        reason = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise InputError(f"{text} cannot be read: {reason}. Check the path and access.") from None
    return Folder(str(path)) if start is None else _single_file(path, start)
