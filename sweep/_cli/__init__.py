"""The `sweep` command. `main`, below, turns errors into messages and exit codes.

Start with `app.py`, which holds the shared options. The commands are in `compute.py`, `show.py` and
`upkeep.py`. Each imports what it needs only when it is called, so that `--help` is instant.
"""

import os
import signal
import sys
import warnings

from sweep._cli import compute, decide, plot, show, upkeep
from sweep._cli.app import app
from sweep._exceptions import InputError, SweepError, SweepWarning
from sweep._execution.cluster.quick_exit import skip_garbage_collection_at_exit
from sweep._store.files.disk import is_disk_full

# Importing a module of commands registers them.
__all__ = ["compute", "decide", "main", "plot", "show", "upkeep"]


def main() -> None:
    skip_garbage_collection_at_exit()
    # A queue's or a container's request to stop gets the same tidy exit as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    usual = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *where, **line: (
        f"Warning: {message}\n"
        if issubclass(category, SweepWarning)
        else usual(message, category, *where, **line)
    )
    try:
        try:
            app(prog_name="sweep")
        finally:
            sys.stdout.flush()
    except SweepError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        if not (isinstance(error, BrokenPipeError) or is_disk_full(error)):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # exit flushes it again
        sys.exit(f"The output was cut short: {error.strerror}." if is_disk_full(error) else 0)
