"""The exceptions for what stops an operation."""

import errno


class NotAnArchiveError(OSError):
    """The input is something other than a hufpack archive."""


class UnsupportedError(OSError):
    """The archive needs a later release of hufpack."""


class DamagedError(OSError):
    """Something that had to be read is damaged or missing."""


_CLASSES: dict[str, type[OSError]] = {
    "not an archive": NotAnArchiveError,
    "unsupported": UnsupportedError,
    "damaged": DamagedError,
}
_NUMBERS = {
    "too large": errno.EFBIG,
    "not found": errno.ENOENT,
    "exists": errno.EEXIST,
    "denied": errno.EACCES,
    "is a directory": errno.EISDIR,
    "timed out": errno.ETIMEDOUT,
    "refused": errno.ECONNREFUSED,
}


def os_error(cause: str, number: int | None, message: str, path: str | None) -> OSError:
    """The exception for an error of the library. `OSError` picks its subclass by the number."""
    if cause in _CLASSES:
        return _CLASSES[cause](message)
    number = number or _NUMBERS.get(cause)
    return OSError(message) if number is None else OSError(number, message, path)
