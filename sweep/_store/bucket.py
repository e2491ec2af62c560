"""Whole files in an S3 bucket, where every write is atomic and durable already."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from sweep._exceptions import InputError


@cache
def _filesystem() -> Any:
    """Credentials and the endpoint come from each process's own AWS settings, and never travel."""
    try:
        import s3fs
    except ImportError:
        raise InputError("An s3:// store needs rank-sweep's `s3` extra. Install it.") from None
    return s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)


@contextmanager
def _s3() -> Iterator[Any]:
    """The file system, with its failures raised as OSError so that callers treat it as a folder."""
    filesystem = _filesystem()
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield filesystem
    except (BotoCoreError, ClientError) as error:
        raise OSError(str(error)) from None


@dataclass(frozen=True)
class Bucket:
    url: str

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        with _s3() as s3:
            found = s3.cat_ranges([f"{self.url}/{key}" for key in keys], None, None)
            for item in found:
                if isinstance(item, Exception) and not isinstance(item, FileNotFoundError):
                    raise item
        return [None if isinstance(item, Exception) else item for item in found]

    def write(self, files: Mapping[str, bytes]) -> None:
        with _s3() as s3:
            s3.pipe({f"{self.url}/{key}": data for key, data in files.items()})

    def exists(self, key: str) -> bool:
        return self.read([key]) != [None]  # s3fs's own test hides network failures

    def names(self, folder: str) -> list[str]:
        with _s3() as s3:
            try:
                paths = s3.ls(f"{self.url}/{folder}".rstrip("/"), detail=False)
            except FileNotFoundError:
                return []
        return [name for path in paths if (name := path.rpartition("/")[2])]

    def make_folders(self, folders: Sequence[str]) -> None:
        """Do nothing, because a bucket has no folders."""

    def remove(self, key: str) -> None:
        with _s3() as s3:
            s3.rm_file(f"{self.url}/{key}")
