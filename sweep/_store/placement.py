"""Where on an ext4 disk a store's files go.

A file's inode is taken near the folder in which it was created, which for all of ours is the
scratch folder. Without a journal, ext4 checks every inode there that was freed in the last few
minutes before it takes one, so files next to a deleted store are up to 80 times slower to create.
"""

import os
import struct
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# From linux/fs.h. Other file systems, and processors that number these differently, refuse them.
_GET_FLAGS, _SET_FLAGS, _TOPDIR = 0x80086601, 0x40086602, 0x20000


@contextmanager
def _spreading(folder: Path) -> Iterator[None]:
    """As under `chattr +T`: new subfolders go to emptier parts of the disk, picked by name."""
    import fcntl

    with ExitStack() as stack:
        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        before = fcntl.ioctl(descriptor, _GET_FLAGS, bytes(8))
        [flags] = struct.unpack_from("I", before)
        fcntl.ioctl(descriptor, _SET_FLAGS, struct.pack("I4x", flags | _TOPDIR))
        stack.callback(fcntl.ioctl, descriptor, _SET_FLAGS, before)
        yield


def make_apart(folder: Path) -> None:
    """Make a folder in an existing one, away from its neighbours if the disk allows."""
    if sys.platform == "linux":
        draft = folder.with_name(uuid.uuid4().hex)
        with suppress(OSError), _spreading(folder.parent):
            draft.mkdir()
            try:
                draft.rename(folder)
            except OSError:  # another writer came first
                draft.rmdir()
    folder.mkdir(exist_ok=True)
