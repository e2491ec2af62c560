"""Progress weighted by work: a bar on a terminal or in a notebook, plain lines elsewhere."""

import datetime
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class Progress:
    batches: int
    work: float
    draw: Callable[[float, str], object]  # takes the share of the work done, and a line of text
    interval: float  # seconds between two drawings
    batches_done: int = 0
    work_done: float = 0
    started: float = field(default_factory=time.monotonic)
    first: tuple[float, float] = (0, 0)  # when the first batch finished, and the work done then

    def __post_init__(self) -> None:
        self.show()

    def advance(self, work: float) -> None:
        self.batches_done += 1
        self.work_done += work
        if self.batches_done == 1:
            self.first = time.monotonic(), self.work_done
        if self.batches_done in (1, self.batches) or time.monotonic() > self.drawn + self.interval:
            self.show()

    def show(self) -> None:
        self.drawn = time.monotonic()
        share, elapsed = min(self.work_done / self.work, 1), self.drawn - self.started
        text = f"{self.batches_done}/{self.batches} batches, {share:.0%} of the work"
        if self.batches_done == self.batches:
            text += f", in {clock(elapsed)}"
        elif (remaining := self.remaining(self.drawn)) is not None:
            text += f", ETA {clock(remaining)}"
        self.draw(share, text)

    def remaining(self, now: float) -> float | None:
        """Seconds left at the pace since the first batch, or None while that pace means little.

        The first batch also paid for compiling, and the other workers' first ones follow it at
        once. So the pace is timed over at least as long again.
        """
        began, work = self.first
        if self.batches_done < 5 or now - began < max(3, began - self.started):
            return None
        return (now - began) * (self.work - self.work_done) / (self.work_done - work)


def clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e12))))


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def showing(batches: int, work: float, visible: bool) -> Iterator[Progress]:
    if not visible:
        yield Progress(batches, work, lambda share, text: None, float("inf"))
    elif type(sys.stderr).__module__.startswith("ipykernel"):
        from IPython.display import DisplayHandle

        handle = DisplayHandle()
        handle.display({"text/plain": ""}, raw=True)

        def update(share: float, text: str) -> None:
            bar = f'<progress value="{share:.4f}"></progress> {text}'
            handle.update({"text/html": bar, "text/plain": text}, raw=True)

        yield Progress(batches, work, update, 0.25)
    elif sys.stderr.isatty():
        import rich.console
        import rich.progress

        columns = rich.progress.BarColumn(), "{task.description}"
        console = rich.console.Console(stderr=True)
        with rich.progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
            task = bar.add_task("", total=1)

            def draw(share: float, text: str) -> None:
                bar.update(task, completed=share, description=text)

            yield Progress(batches, work, draw, 0.1)
    else:
        yield Progress(batches, work, lambda share, text: say(text), 10.0)
