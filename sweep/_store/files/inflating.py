"""Reading a zip's member, without inflating more than a store's file can hold."""

import zipfile

_MAX_BYTES = 2**31
_MAX_TEXT_BYTES = 2**27  # several times the manifest of the largest grid
_MAX_RATIO = 20  # chunks are compressed already, so a zip hardly shrinks a large one


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """A member's bytes. One that is too large raises BadZipFile before it is inflated."""
    packed = 0 if member.filename.endswith(".json") else member.compress_size
    if member.file_size > min(_MAX_BYTES, max(_MAX_TEXT_BYTES, _MAX_RATIO * packed)):
        raise zipfile.BadZipFile("a member is larger than any file of a store")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # without a size, a false header would set no bound
