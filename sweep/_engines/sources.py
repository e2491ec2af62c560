"""The digest of the sources, under which compiled code is cached."""

import hashlib
from pathlib import Path


def source_digest() -> str:
    """A digest of every source file that can go into compiled code."""
    package = Path(__file__).parent.parent
    files = [package / "_model" / "domain.py"]
    for part in "_kernel", "_engines":
        files += sorted((package / part).rglob("*.py"))
    sources = b"\0".join(file.read_bytes() for file in files)
    return hashlib.sha256(sources).hexdigest()[:16]


# The files can change under a running program, so this records the ones that it began with.
IMPORTED_SOURCES = source_digest()
