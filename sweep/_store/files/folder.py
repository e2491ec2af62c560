"""Whole files, written atomically and durably in a folder, and the files that a location names."""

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

PRIVATE = "_sweep"  # This folder's presence marks a store as ours.
SCRATCH = f"{PRIVATE}/tmp"  # A file is drafted here, and is then renamed into its place.

_MAX_OPEN_FILES = 32  # Each writing thread keeps at most this many drafts open.

# An export and a zip begin with these bytes.
_HDF5_SIGNATURE = b"\x89HDF"
_ZIP_SIGNATURE = b"PK"


@dataclass(frozen=True)
class Folder:
    """A store's files on a disk, each named by a key, which is its path inside the store."""

    url: str

    def _path(self, key: str) -> str:
        return f"{self.url}/{key}"

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        """Each file's bytes, or None where there is no such file."""
        return [disk.read(self._path(key)) for key in keys]

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write the files durably. A crash leaves each one either as it was or complete.

        Each try starts from new drafts, since a failed sync or rename leaves the old ones in doubt.
        """
        retrying(partial(self.write_once, files))

    def write_once(self, files: Mapping[str, bytes]) -> None:
        """One try at `write`, for a caller that must check its lease before each."""
        paths = [self._path(key) for key in files]
        contents = list(files.values())
        for start in range(0, len(paths), _MAX_OPEN_FILES):
            group = slice(start, start + _MAX_OPEN_FILES)
            self._write_and_rename(paths[group], contents[group])
        disk.sync_each(disk.sync_folder, set(map(os.path.dirname, paths)))

    def _write_and_rename(self, paths: Sequence[str], contents: Sequence[bytes]) -> None:
        drafts = [self._path(f"{SCRATCH}/{uuid.uuid4().hex}") for _ in paths]
        try:
            _create_synced(drafts, contents)
            for draft, path in zip(drafts, paths, strict=True):
                retrying(partial(os.replace, draft, path), is_denied)
        except BaseException:
            for draft in drafts:
                with suppress(OSError):
                    os.unlink(draft)
            raise

    def exists(self, key: str) -> bool:
        return disk.file_type(self._path(key)) == stat.S_IFREG

    def names(self, folder: str) -> list[str]:
        """The names in a folder, in no order. A folder that is missing has none."""
        try:
            return retrying(partial(os.listdir, self._path(folder)))
        except FileNotFoundError:
            return []

    def make_folders(self, folders: Sequence[str]) -> None:
        """Create these folders durably, with any of their parents that are missing."""
        changed_folders = set()
        for folder in folders:
            path = Path(self.url, folder)
            if disk.file_type(path) == stat.S_IFDIR:
                continue
            missing_parents = [parent for parent in path.parents if disk.file_type(parent) is None]
            for new_folder in reversed([path, *missing_parents]):
                with suppress(FileExistsError):  # Another process was quicker.
                    retrying(new_folder.mkdir)
                changed_folders.add(new_folder.parent)
        for parent in changed_folders:
            retrying(partial(disk.sync_folder, parent))

    def remove(self, key: str) -> None:
        disk.remove(self._path(key))


def _create_synced(paths: Sequence[str], contents: Sequence[bytes]) -> None:
    """Start writing every file before waiting for any, so that the waits for the disk overlap."""
    with ExitStack() as stack:
        files = [stack.enter_context(open(path, "wb")) for path in paths]
        for file, data in zip(files, contents, strict=True):
            file.write(data)
            file.flush()
        if sys.platform == "linux":  # There, this advice starts the write-back without waiting.
            with suppress(OSError):
                for file in files:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        disk.sync_each(os.fsync, [file.fileno() for file in files])
        disk.flush_drive(files[-1].fileno())


Files = Folder | Bucket | Archive  # All three have the same methods.


@dataclass(frozen=True)
class ExportFile:
    """A NetCDF file, which holds a store's results but not its files."""

    url: str


def inside(files: Files, folder: str) -> Files:
    """The files of a study's variant in this folder. The folder "" is the study's root."""
    if not folder:
        return files
    if isinstance(files, Archive):
        return Archive(files.path, folder)
    return type(files)(f"{files.url}/{folder}")


def locate(store: StoreLike) -> Folder | Bucket:
    """The files of a store that may be written."""
    place = locate_to_read(store)
    if isinstance(place, Archive):
        place.refuse_to_write()
    if isinstance(place, ExportFile):
        raise InputError(
            f"{place.url} is a file, an export, which is only ever read. Give the store that it "
            "came from, or a new folder."
        )
    return place


def locate_to_read(store: StoreLike) -> Files | ExportFile:
    """The files at a location. A path is made absolute, as workers have their own directory."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise InputError(f"A store is a path or a URL, not {store!r:.20}.")
    text = os.fspath(store)
    if "://" in text and not text.lower().startswith("file://"):
        return _bucket(text)

    first_bytes = None
    try:
        path = _absolute_path(text)
        if disk.file_type(path) == stat.S_IFREG:
            first_bytes = disk.read(path, len(_HDF5_SIGNATURE))
    # A null byte in the text raises ValueError, and an unknown ~user raises RuntimeError.
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise InputError(f"{text} cannot be read: {reason}. Check the path and access.") from None
    if first_bytes is None:
        return Folder(str(path))
    return _single_file(path, first_bytes)


def _bucket(url: str) -> Bucket:
    """The bucket at a URL. A refusal does not repeat the URL, in case it holds a secret."""
    if not url.startswith("s3://"):
        raise InputError("That kind of URL is not supported. Use a path or s3://bucket/name.")
    if not re.fullmatch(r"s3://[\w.-]+(/[^@?*\[]*)?", url):
        raise InputError(
            "Write the store as s3://bucket/name, without @ ? * or [. Credentials go in the "
            "usual AWS variables or files, on the workers too."
        )
    return Bucket(url.rstrip("/"))


def _single_file(path: Path, first_bytes: bytes) -> Archive | ExportFile:
    """A zip or an export, told by its first bytes, or by its name if those are damaged."""
    suffix = path.suffix.lower()
    if first_bytes.startswith(_HDF5_SIGNATURE):
        return ExportFile(str(path))
    if first_bytes.startswith(_ZIP_SIGNATURE) or suffix == ".zip":
        return Archive(str(path))
    if suffix == ".nc":
        raise InputError(
            f"{path} is a file that `sweep export` did not write, or its start is damaged. "
            "Give a store, its zip, or its export."
        )
    raise InputError(
        f"{path} is a file, but a store is a folder, and this is neither a zip nor an export of "
        "one. Check the path."
    )


def _absolute_path(text: str) -> Path:
    """The absolute path that a path or a file: URL names."""
    if re.match(r"(?i)file:/", text):
        # A URL is not decoded if it names something as it stands, such as a folder called 50%25.
        literal = text.removeprefix("file://")
        text = literal if _names_something(literal) else path_of_url(text)
    return Path(text).expanduser().resolve()


def _names_something(text: str) -> bool:
    try:
        return bool(disk.file_type(Path(text).expanduser()))
    except OSError as error:
        if is_transient(error):
            raise
        return False  # The text need not be a valid path.


def path_of_url(url: str, windows: bool = sys.platform == "win32") -> str:
    """The path that a file: URL names. `?` and `#` are part of it, as a store has no query."""
    path = re.sub(r"(?i)^file:(//(localhost(?=/))?)?", "", url)
    if windows:
        begins_with_drive = re.match(r"/?[A-Za-z](:|\||%3[Aa])", path)
        if begins_with_drive:
            path = path.removeprefix("/").replace("|", ":", 1)
        elif not path.startswith(("/", ".", "~")):
            path = f"//{path}"  # It names a share on another host.
    return unquote(path, errors="surrogateescape")
