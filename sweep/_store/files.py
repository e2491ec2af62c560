"""Whole files, written atomically and durably, in a folder."""

import os
import re
import sys
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from sweep._exceptions import InputError
from sweep._store.bucket import Bucket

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
        return [self._read(key) for key in keys]

    def _read(self, key: str) -> bytes | None:
        try:
            with open(f"{self.url}/{key}", "rb", buffering=0) as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, files: Mapping[str, bytes]) -> None:
        """On return all are durable. A crash leaves each one either as it was or complete."""
        items = list(files.items())
        for start in range(0, len(items), _MAX_OPEN_FILES):
            self._write_and_rename(items[start : start + _MAX_OPEN_FILES])
        for folder in {os.path.dirname(f"{self.url}/{key}") for key in files}:
            _sync_folder(folder)

    def _write_and_rename(self, items: Sequence[tuple[str, bytes]]) -> None:
        drafts = [f"{self.url}/{SCRATCH}/{uuid.uuid4().hex}" for _ in items]
        try:
            _create_synced(drafts, [data for _, data in items])
            for draft, (key, _) in zip(drafts, items, strict=True):
                os.replace(draft, f"{self.url}/{key}")
        except BaseException:
            for draft in drafts:
                with suppress(OSError):
                    os.unlink(draft)
            raise

    def exists(self, key: str) -> bool:
        return os.path.isfile(f"{self.url}/{key}")

    def names(self, folder: str) -> list[str]:
        try:
            return os.listdir(f"{self.url}/{folder}")
        except FileNotFoundError:
            return []

    def make_folders(self, folders: Sequence[str]) -> None:
        for folder in folders:
            path = Path(self.url, folder)
            if new := [p for p in (path, *path.parents) if not p.is_dir()]:
                path.mkdir(parents=True, exist_ok=True)
                for made in new:
                    _sync_folder(str(made.parent))

    def remove(self, key: str) -> None:
        Path(self.url, key).unlink(missing_ok=True)


Files = Folder | Bucket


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


def _sync_folder(folder: str) -> None:
    """Make renames durable. Some network file systems refuse, and need no such call."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def locate(store: StoreLike) -> Files:
    """A store's files. A path is made absolute, since workers have their own working directory."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise InputError(f"A store is a path or a URL, not {store!r:.20}.")
    text = os.fspath(store).removeprefix("file://")
    if "://" in text:
        # The URL is not repeated in these messages, in case it holds a secret.
        if not text.startswith("s3://"):
            raise InputError("That kind of URL is not supported. Use a path or s3://bucket/name.")
        if not re.fullmatch(r"s3://[\w.-]+(/[^@?*\[]*)?", text):
            raise InputError(
                "Write the store as s3://bucket/name, without @ ? * or [. Credentials go in the "
                "usual AWS variables or files, on the workers too."
            )
        return Bucket(text.rstrip("/"))
    path = Path(text).expanduser().resolve()
    if os.path.isfile(path):
        raise InputError(f"{path} is a file, but a store is a folder. Check the path.")
    return Folder(str(path))
