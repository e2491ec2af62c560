"""Whole files in an S3 bucket, where every write is atomic and durable already."""

import errno
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from sweep._exceptions import InputError
from sweep._retry import retrying
from sweep._store.files.disk import is_disk_full


@dataclass(frozen=True)
class Bucket:
    """The methods of `Folder`, for a store whose URL begins with s3://."""

    url: str

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        return retrying(partial(self._read_once, keys))

    def _read_once(self, keys: Sequence[str]) -> list[bytes | None]:
        urls = [f"{self.url}/{key}" for key in keys]
        contents: list[bytes | None] = []
        with _s3() as s3:
            # Each answer is a file's bytes, or the exception that fetching them raised.
            for answer in s3.cat_ranges(urls, None, None):
                if isinstance(answer, FileNotFoundError):
                    contents.append(None)
                elif isinstance(answer, BaseException):
                    raise _as_os_error(answer)
                else:
                    contents.append(answer)
        return contents

    def write(self, files: Mapping[str, bytes]) -> None:
        retrying(partial(self.write_once, files))

    def write_once(self, files: Mapping[str, bytes]) -> None:
        by_url = {f"{self.url}/{key}": data for key, data in files.items()}
        with _s3() as s3:
            s3.pipe(by_url)

    def exists(self, key: str) -> bool:
        [data] = self.read([key])  # s3fs's own test would hide network failures.
        return data is not None

    def names(self, folder: str) -> list[str]:
        url = f"{self.url}/{folder}".rstrip("/")

        def list_once() -> list[str]:
            with _s3() as s3:
                return s3.ls(url, detail=False)

        try:
            paths = retrying(list_once)
        except FileNotFoundError:
            return []
        names = [path.rpartition("/")[2] for path in paths]
        return [name for name in names if name]

    def make_folders(self, folders: Sequence[str]) -> None:
        """Do nothing, because a bucket has no folders."""

    def remove(self, key: str) -> None:
        def remove_once() -> None:
            with _s3() as s3:
                s3.rm_file(f"{self.url}/{key}")

        retrying(remove_once)


@cache
def _filesystem() -> Any:
    """The S3 file system. Each process uses its own AWS settings, so no credentials travel."""
    try:
        import s3fs
    except ImportError:
        raise InputError("An s3:// store needs rank-sweep's `s3` extra. Install it.") from None
    return s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)


@contextmanager
def _s3() -> Iterator[Any]:
    """Yield the file system, and raise any failure in using it as an OSError."""
    try:
        yield _filesystem()
    except InputError:
        raise
    except Exception as error:
        raise _as_os_error(error) from None


def _as_os_error(error: BaseException) -> OSError:
    """A failure as a folder would raise it. Unless it is known to last, it is EIO and is retried.

    s3fs lets through the exceptions of botocore, aiohttp, urllib3, asyncio and the XML parser.
    """
    from botocore import exceptions as boto

    if isinstance(error, OSError) and _is_lasting(error):
        return error
    if type(error) is OSError and error.errno in (None, errno.EIO):  # It has this form already.
        return error

    network_errors = (boto.ConnectionError, boto.HTTPClientError, boto.IncompleteReadError)
    if isinstance(error, boto.BotoCoreError) and not isinstance(error, network_errors):
        return OSError(str(error))  # The settings are wrong. There may be no credentials, say.
    reason = f"{type(error).__name__}: {error}".removesuffix(": ")
    return OSError(errno.EIO, reason)


def _is_lasting(error: OSError) -> bool:
    if isinstance(error, FileNotFoundError | PermissionError):
        return True
    return error.errno == errno.EINVAL or is_disk_full(error)
