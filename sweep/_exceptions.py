"""Refusals and warnings. Each message names the cause and the remedy."""


class SweepError(Exception):
    """Base of everything this package raises on purpose."""


class InputError(SweepError):
    """A sweep file, an argument or a path cannot be used. Nothing was changed."""


class DamagedStoreError(SweepError):
    """Something that was written to a store is missing or fails its checksum."""


class RunError(SweepError):
    """Some batches could not be computed or written. The finished ones are in the store."""


class SweepWarning(UserWarning):
    """The result stands, but needs care in reading."""
