"""Whole files, written atomically and durably, in a folder."""

import os
import re
import sys
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from sweep._exceptions import InputError
from sweep._store.bucket import Bucket
from sweep._store.placement import make_apart

StoreLike = str | os.PathLike[str]

PRIVATE = "_sweep"  # the folder whose presence marks a store as ours
SCRATCH = f"{PRIVATE}/tmp"

_OPEN = 32  # files at a time, for each writing thread


class Files(Protocol):
    @property
    def url(self) -> str: ...

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        """Each file's bytes, or None where there is no such file."""

    def write(self, files: Mapping[str, bytes]) -> None:
        """On return all are durable. A crash leaves each one either as it was or complete."""

    def exists(self, key: str) -> bool: ...

    def names(self, folder: str) -> list[str]: ...

    def make_folders(self, folders: Sequence[str]) -> None: ...

    def remove(self, key: str) -> None: ...


@dataclass(frozen=True)
class Folder:
    url: str

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        return [self._read(key) for key in keys]

    def _read(self, key: str) -> bytes | None:
        try:
            with open(f"{self.url}/{key}", "rb", buffering=0) as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, files: Mapping[str, bytes]) -> None:
        items = list(files.items())
        for start in range(0, len(items), _OPEN):
            self._put(items[start : start + _OPEN])
        for folder in {os.path.dirname(f"{self.url}/{key}") for key in files}:
            _sync_folder(folder)

    def _put(self, items: Sequence[tuple[str, bytes]]) -> None:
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
                path.parent.mkdir(parents=True, exist_ok=True)
                if folder == SCRATCH:
                    make_apart(path)
                else:
                    path.mkdir(exist_ok=True)
                for made in new:
                    _sync_folder(str(made.parent))

    def remove(self, key: str) -> None:
        Path(self.url, key).unlink(missing_ok=True)


def _create_synced(paths: Sequence[str], contents: Sequence[bytes]) -> None:
    """All the files are on their way to the disk before the first is waited for."""
    with ExitStack() as stack:
        files = [stack.enter_context(open(path, "wb")) for path in paths]
        for file, data in zip(files, contents, strict=True):
            file.write(data)
            file.flush()
        if sys.platform == "linux":  # where this advice starts the writing, and does not wait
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
    """Paths are made absolute, since workers have their own working directory."""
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
