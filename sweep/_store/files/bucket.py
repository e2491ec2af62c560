"""Whole files in an S3 bucket, where every write is atomic and durable already."""

import errno
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from sweep._exceptions import InputError
from sweep._retry import is_transient, retrying
from sweep._store.files.disk import is_disk_full

# A server that fails every call for this long is given up. That is enough for it to restart.
_OUTAGE_SECONDS = 25.0
_FORGET_SECONDS = 10.0  # Failures that are further apart than this belong to different outages.
_PROBE_SECONDS = 3.0  # A server that was given up has this long to answer a further call.

# botocore and s3fs each repeat a request five times by default, inside our own repeats.
_TRIES_PER_REQUEST = 2


class ServerLost(OSError):
    """The S3 server has failed for so long that nothing should wait for it any more."""


@dataclass
class _Outage:
    """The calls that have failed in a row in this process, on the monotonic clock.

    All calls share it, so that each batch and each step of closing does not wait afresh.
    """

    began: float = -math.inf
    last_failure: float = -math.inf

    def extend(self, call_began: float) -> float:
        """Note that a call has just failed, and return the seconds that the outage has lasted."""
        if call_began > self.last_failure + _FORGET_SECONDS:
            self.began = call_began
        self.last_failure = time.monotonic()
        return self.last_failure - self.began

    def time_limit(self) -> dict[str, float]:
        """The options for the next call, which spare it a long wait for a server that hangs."""
        is_recent = time.monotonic() <= self.last_failure + _FORGET_SECONDS
        if is_recent and self.last_failure - self.began >= _OUTAGE_SECONDS:
            return {"timeout": _PROBE_SECONDS}
        return {}

    def end(self) -> None:
        self.last_failure = -math.inf


_outage = _Outage()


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
            for answer in s3.cat_ranges(urls, None, None, **_outage.time_limit()):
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
            s3.pipe(by_url, **_outage.time_limit())

    def exists(self, key: str) -> bool:
        [data] = self.read([key])  # s3fs's own test would hide network failures.
        return data is not None

    def names(self, folder: str) -> list[str]:
        url = f"{self.url}/{folder}".rstrip("/")

        def list_once() -> list[str]:
            with _s3() as s3:
                return s3.ls(url, detail=False, **_outage.time_limit())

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
                s3.rm_file(f"{self.url}/{key}", **_outage.time_limit())

        retrying(remove_once)


@cache
def _filesystem() -> Any:
    """The S3 file system. Each process uses its own AWS settings, so no credentials travel."""
    try:
        import s3fs
    except ImportError:
        raise InputError(
            "An s3:// store needs rank-sweep's `s3` extra. In its clone, run: pip install '.[s3]'"
        ) from None

    settings = {}
    if "AWS_MAX_ATTEMPTS" not in os.environ:
        settings["retries"] = {"total_max_attempts": _TRIES_PER_REQUEST}
    s3 = s3fs.S3FileSystem(
        use_listings_cache=False, skip_instance_cache=True, config_kwargs=settings
    )
    s3.retries = 1
    return s3


# A forked child keeps its parent's file system alive. Collecting it would close shared connections.
_inherited: list[Any] = []


def _start_afresh_after_fork() -> None:
    """A file system works through a thread, which a forked child does not have."""
    if _filesystem.cache_info().currsize:
        _inherited.append(_filesystem())
        _filesystem.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh_after_fork)


@contextmanager
def _s3() -> Iterator[Any]:
    """Yield the file system, and raise any failure in using it as an OSError."""
    call_began = time.monotonic()
    try:
        yield _filesystem()
    except InputError:
        raise
    except Exception as error:
        failure = _as_os_error(error)
        if not is_transient(failure):
            _outage.end()
        elif _outage.extend(call_began) >= _OUTAGE_SECONDS:
            failure = ServerLost(f"the S3 server does not answer ({failure.strerror})")
        raise failure from None
    _outage.end()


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
