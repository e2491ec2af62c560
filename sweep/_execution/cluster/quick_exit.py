"""A faster exit for the processes that we own: the command line and local workers."""

import atexit
import gc


def skip_garbage_collection_at_exit() -> None:
    """Collecting the libraries' objects would delay the exit by half a second."""
    atexit.register(gc.freeze)
