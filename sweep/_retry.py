"""Repeating a call to a disk that may be having a bad moment.

A network file system answers ESTALE or EIO while its server fails over. That says nothing about
the file, so the call is repeated, and at last the error is raised.
"""

import errno
import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_PATIENCE_SECONDS = 10.0
_TRANSIENT = {
    *("ESTALE", "EIO", "EREMOTEIO", "EAGAIN", "EBUSY", "EINTR", "ETIMEDOUT", "ENOLCK"),
    *("ENOTCONN", "ESHUTDOWN", "ECONNABORTED", "ECONNREFUSED", "ECONNRESET", "ECOMM", "ENOLINK"),
    *("EHOSTDOWN", "EHOSTUNREACH", "ENETDOWN", "ENETRESET", "ENETUNREACH"),
}  # by name, since not every system has them all
_TRANSIENT_ON_WINDOWS = {32, 33, 59, 64, 121}  # a file in use, or a share that was dropped


def is_transient(error: OSError) -> bool:
    return (
        errno.errorcode.get(error.errno or 0, "").removeprefix("WSA") in _TRANSIENT
        or getattr(error, "winerror", None) in _TRANSIENT_ON_WINDOWS
    )


def is_denied(error: OSError) -> bool:
    """Whether access was denied, as on Windows while a file is open elsewhere or replaced."""
    return isinstance(error, PermissionError)


def retrying(call: Callable[[], T], when: Callable[[OSError], bool] = is_transient) -> T:
    """The call's result. An error that `when` accepts repeats it, for up to _PATIENCE_SECONDS."""
    pause, deadline = 0.01, None
    while True:
        try:
            return call()
        except OSError as error:
            deadline = deadline or time.monotonic() + _PATIENCE_SECONDS
            if not when(error) or time.monotonic() >= deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 1.0)


def may_clear(error: OSError) -> bool:
    """Whether reading or removing a file may succeed at another try."""
    return is_transient(error) or (sys.platform == "win32" and is_denied(error))
