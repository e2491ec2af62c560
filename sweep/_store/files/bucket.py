"""Whole files in an S3 bucket, where every write is atomic and durable already."""

import errno
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from sweep._exceptions import InputError
from sweep._retry import T, retrying
from sweep._store.files.disk import is_disk_full


@cache
def _filesystem() -> Any:
    """The S3 file system. Each process uses its own AWS settings, so no credentials travel."""
    try:
        import s3fs
    except ImportError:
        raise InputError("An s3:// store needs rank-sweep's `s3` extra. Install it.") from None
    return s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)


def _as_os_error(error: BaseException) -> OSError:
    """A failure as a folder would raise it. Unless it is known to last, it is EIO and is retried.

    s3fs lets through the exceptions of botocore, aiohttp, urllib3, asyncio and the XML parser.
    """
    from botocore import exceptions as boto

    if isinstance(error, OSError) and (
        isinstance(error, FileNotFoundError | PermissionError)
        or error.errno == errno.EINVAL
        or is_disk_full(error)
    ):
        return error
    if type(error) is OSError and error.errno in (None, errno.EIO):
        return error
    network = boto.ConnectionError, boto.HTTPClientError, boto.IncompleteReadError
    if isinstance(error, boto.BotoCoreError) and not isinstance(error, network):
        return OSError(str(error))  # the settings are wrong: no credentials, for example
    return OSError(errno.EIO, f"{type(error).__name__}: {error}".removesuffix(": "))


def _s3(call: Callable[[Any], T]) -> T:
    """Apply `call` to the file system, and raise any failure as an OSError."""
    try:
        return call(_filesystem())
    except InputError:
        raise
    except Exception as error:
        raise _as_os_error(error) from None


@dataclass(frozen=True)
class Bucket:
    url: str

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        def fetch(s3: Any) -> list[bytes | None]:
            found = s3.cat_ranges([f"{self.url}/{key}" for key in keys], None, None)
            for item in found:
                if isinstance(item, BaseException) and not isinstance(item, FileNotFoundError):
                    raise _as_os_error(item)
            return [None if isinstance(item, FileNotFoundError) else item for item in found]

        return retrying(lambda: _s3(fetch))

    def write(self, files: Mapping[str, bytes]) -> None:
        retrying(lambda: self.write_once(files))

    def write_once(self, files: Mapping[str, bytes]) -> None:
        _s3(lambda s3: s3.pipe({f"{self.url}/{key}": data for key, data in files.items()}))

    def exists(self, key: str) -> bool:
        return self.read([key]) != [None]  # s3fs's own test hides network failures

    def names(self, folder: str) -> list[str]:
        url = f"{self.url}/{folder}".rstrip("/")
        try:
            paths = retrying(lambda: _s3(lambda s3: s3.ls(url, detail=False)))
        except FileNotFoundError:
            return []
        return [name for path in paths if (name := path.rpartition("/")[2])]

    def make_folders(self, folders: Sequence[str]) -> None:
        """Do nothing, because a bucket has no folders."""

    def remove(self, key: str) -> None:
        retrying(lambda: _s3(lambda s3: s3.rm_file(f"{self.url}/{key}")))
