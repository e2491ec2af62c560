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

    def __post_init__(self) -> None:
        self.show()

    def advance(self, work: float) -> None:
        self.batches_done += 1
        self.work_done += work
        if self.batches_done in (1, self.batches) or time.monotonic() > self.drawn + self.interval:
            self.show()

    def show(self) -> None:
        self.drawn = time.monotonic()
        share, elapsed = min(self.work_done / self.work, 1), self.drawn - self.started
        text = f"{self.batches_done}/{self.batches} batches, {share:.0%} of the work"
        if self.batches_done == self.batches:
            text += f", in {clock(elapsed)}"
        elif share:
            text += f", ETA {clock(elapsed * (1 - share) / share)}"
        self.draw(share, text)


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
