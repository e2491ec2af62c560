"""The signals that ask a sweep to stop: Ctrl-C, a request to terminate, and a lost terminal.

Each becomes a KeyboardInterrupt, so that the same code cancels the jobs and closes the store.
Python handles signals only in the main thread, so a sweep in another thread receives none.
"""

import multiprocessing.resource_tracker
import os
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

_Handler = Callable[[int, FrameType | None], None]

_HANGUP = [signal.SIGHUP] if hasattr(signal, "SIGHUP") else []  # Windows has no such signal.
_STOPPING = [signal.SIGINT, signal.SIGTERM, *_HANGUP]

# A terminal sends these to the workers too. SIGTERM is left out, as it is how a worker is ended.
_FROM_TERMINAL = [signal.SIGINT, *_HANGUP]

_replacing_setter = threading.Lock()


@contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Treat all three signals as Ctrl-C, for a command. Under `nohup`, SIGHUP stays ignored."""
    with _handling([signal.SIGINT, signal.SIGTERM, *_not_ignored(_HANGUP)], _interrupt):
        yield


@contextmanager
def tidying_before_death() -> Iterator[None]:
    """Let a signal that would kill the user's program first unwind this block, and then kill it.

    A signal that the program handles or ignores is left as it is.
    """
    received: list[int] = []

    def note_and_interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        _interrupt(number, frame)

    fatal = [number for number in _STOPPING if signal.getsignal(number) == signal.SIG_DFL]
    try:
        with _handling(fatal, note_and_interrupt):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Deliver the three signals only afterwards, when whatever was started can be closed."""
    received: list[int] = []
    try:
        with _handling(_not_ignored(_STOPPING), lambda number, frame: received.append(number)):
            yield
    finally:  # The signal counts even if the block failed, which the signal may have caused.
        for number in dict.fromkeys(received):
            signal.raise_signal(number)


@contextmanager
def terminal_signals_blocked() -> Iterator[None]:
    """Workers that start meanwhile inherit the block, and so wait for us to stop them."""
    if not _is_main_thread() or os.name != "posix":
        yield
        return

    usual_mask = signal.pthread_sigmask(signal.SIG_BLOCK, _FROM_TERMINAL)
    try:
        # This helper of multiprocessing must outlive a hangup too. Starting it unblocks SIGINT.
        multiprocessing.resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, _FROM_TERMINAL)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual_mask)


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Keep an import in this block from setting a handler, which outside the main thread fails."""
    importer = threading.current_thread()
    with _replacing_setter:
        set_handler = signal.signal

        def set_unless_importing(number: int, handler: Any) -> Any:
            if threading.current_thread() is importer:
                return signal.getsignal(number)
            return set_handler(number, handler)

        signal.signal = set_unless_importing  # type: ignore[assignment]
        try:
            yield
        finally:
            signal.signal = set_handler


@contextmanager
def _handling(numbers: Collection[int], handler: _Handler) -> Iterator[None]:
    """Give these signals a handler for the length of the block."""
    with ExitStack() as stack:
        if _is_main_thread():
            for number in numbers:
                usual_handler = signal.getsignal(number)
                if usual_handler is None:  # It was set outside Python, and could not be put back.
                    continue
                stack.callback(signal.signal, number, usual_handler)
                signal.signal(number, handler)
        yield


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Raise KeyboardInterrupt. Only a person's second Ctrl-C may cut the tidying short.

    The other signals come in pairs: both the shell and the kernel report a lost terminal.
    """
    if number == signal.SIGINT or not _is_tidying():
        raise KeyboardInterrupt


def _is_tidying() -> bool:
    """Whether the main thread is in the middle of handling an earlier interrupt."""
    error = sys.exception()
    while error is not None:
        if isinstance(error, KeyboardInterrupt):
            return True
        error = error.__context__
    return False


def _not_ignored(numbers: Collection[int]) -> list[int]:
    return [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
