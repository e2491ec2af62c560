"""Progress of batches and references: a bar on a terminal or in a notebook, and lines elsewhere."""

import datetime
import html
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TextIO, cast

from sweep._streams import GuardedStderr

Draw = Callable[[float, str], object]  # It takes the share of the work done, and a line of text.

# The time left is estimated only from this many batches and seconds. With less, it jumps about.
_MIN_TIMED_BATCHES = 5
_MIN_TIMED_SECONDS = 3
_LONGEST_SECONDS = 1e12  # A `timedelta` overflows soon after this.

# The seconds between two drawings. A log keeps every line, so it gets few.
_NOTEBOOK_INTERVAL = 0.25
_TERMINAL_INTERVAL = 0.1
_LOG_INTERVAL = 10.0

_SILENT_SECONDS = 2.0  # References that are solved within this time are not mentioned.


@dataclass
class Progress:
    """Counts the finished batches, and draws the count from time to time."""

    batches: int
    work: float
    draw: Draw
    interval: float  # the seconds between two drawings
    batches_done: int = 0
    work_done: float = 0
    started: float = field(default_factory=time.monotonic)
    first_finished: float = 0  # when the first batch finished
    first_work: float = 0  # the work of that batch

    def __post_init__(self) -> None:
        self.show()

    def advance(self, work: float) -> None:
        """Count one more batch, which took this much work."""
        now = time.monotonic()
        self.batches_done += 1
        self.work_done += work
        if self.batches_done == 1:
            self.first_finished = now
            self.first_work = work

        is_first_or_last = self.batches_done in (1, self.batches)
        if is_first_or_last or now > self.last_drawn + self.interval:
            self.show()

    def show(self) -> None:
        now = time.monotonic()
        self.last_drawn = now
        share = min(self.work_done / self.work, 1)
        remaining = self.remaining(now)

        text = f"{self.batches_done}/{self.batches} batches, {share:.0%} of the work"
        if self.batches_done == self.batches:
            text += f", in {clock(now - self.started)}"
        elif remaining is not None:
            text += f", ETA {clock(remaining)}"
        self.draw(share, text)

    def remaining(self, now: float) -> float | None:
        """The seconds left at the pace since the first batch, or None while that means little.

        The first batch also paid for compiling, and the other workers' first batches follow it at
        once. So the pace is timed for at least as long as the first batch took.
        """
        timed_seconds = now - self.first_finished
        first_batch_seconds = self.first_finished - self.started
        if self.batches_done < _MIN_TIMED_BATCHES:
            return None
        if timed_seconds < max(_MIN_TIMED_SECONDS, first_batch_seconds):
            return None

        timed_work = self.work_done - self.first_work
        work_left = self.work - self.work_done
        return timed_seconds * work_left / timed_work


@dataclass
class Solving:
    """Counts the solved references. A thread draws the count, since the solvers report nothing."""

    subject: str
    count: int
    solved: int = 0
    started: float = field(default_factory=time.monotonic)
    ended: threading.Event = field(default_factory=threading.Event)

    def draw_until_ended(self) -> None:
        if self.ended.wait(_SILENT_SECONDS):
            return
        with drawing(visible=True) as (draw, interval):
            while True:
                draw(self.solved / self.count, self._text_so_far())
                if self.ended.wait(interval):
                    break
            if self.solved == self.count:
                draw(1, f"Solved {self.subject} in {self._time_taken()}")

    def _text_so_far(self) -> str:
        done = f"{self.solved} done, " if self.count > 1 else ""
        return f"Solving {self.subject}: {done}{self._time_taken()} so far"

    def _time_taken(self) -> str:
        return clock(time.monotonic() - self.started)


@contextmanager
def solving(subject: str, count: int = 1, visible: bool = True) -> Iterator[Solving]:
    """Show the time that this block has taken to solve `count` references, once that is long."""
    progress = Solving(subject, count)
    drawer = threading.Thread(target=progress.draw_until_ended, daemon=True)
    if visible:
        drawer.start()
    try:
        yield progress
        progress.solved = count
    finally:
        progress.ended.set()
        if visible:
            drawer.join()


def clock(seconds: float) -> str:
    """A duration as hours, minutes and seconds, such as 1:05:00."""
    whole_seconds = round(min(seconds, _LONGEST_SECONDS))
    return str(datetime.timedelta(seconds=whole_seconds))


def say(message: str) -> None:
    """Tell the user something on stderr, which keeps stdout for the results.

    A notebook shows stderr in a red box, as if something were wrong, so there it goes to stdout.
    """
    if _in_notebook():
        with suppress(OSError, ValueError):  # The stream may be closed.
            print(message, flush=True)
    else:
        GuardedStderr().write(message + "\n")


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


@contextmanager
def showing(batches: int, work: float, visible: bool) -> Iterator[Progress]:
    with drawing(visible) as (draw, interval):
        yield Progress(batches, work, draw, interval)


@contextmanager
def drawing(visible: bool) -> Iterator[tuple[Draw, float]]:
    """Yield the way to draw progress that suits stderr, and the seconds between two drawings."""
    if not visible:
        yield (lambda share, text: None), math.inf
    elif _in_notebook():
        yield _notebook_bar(), _NOTEBOOK_INTERVAL
    elif GuardedStderr().isatty():
        with _terminal_bar() as draw:
            yield draw, _TERMINAL_INTERVAL
    else:
        yield (lambda share, text: say(text)), _LOG_INTERVAL


def _notebook_bar() -> Draw:
    from IPython.display import DisplayHandle

    handle = DisplayHandle()
    with suppress(OSError, ValueError):  # Displaying flushes the streams, which may be closed.
        handle.display({"text/plain": ""}, raw=True)

    def draw(share: float, text: str) -> None:
        bar = f'<progress value="{share:.4f}"></progress> {html.escape(text)}'
        with suppress(OSError, ValueError):
            handle.update({"text/html": bar, "text/plain": text}, raw=True)

    return draw


@contextmanager
def _terminal_bar() -> Iterator[Draw]:
    import rich.console
    import rich.progress

    description = rich.progress.TextColumn("{task.description}", markup=False)
    columns = [rich.progress.BarColumn(), description]
    console = rich.console.Console(file=cast(TextIO, GuardedStderr()))
    with rich.progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)

        def draw(share: float, text: str) -> None:
            bar.update(task, completed=share, description=text)

        yield draw
