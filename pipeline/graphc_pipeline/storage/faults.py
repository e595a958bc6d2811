"""Tell what a failed request means: a missing file, a wrong call, or a fault that may pass."""

import errno

from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.storage.drivers import Unsupported, s3_code

_WRONG_PLACE = (errno.EROFS, errno.ENOTDIR, errno.EISDIR, errno.ENAMETOOLONG, errno.ELOOP)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# s3fs reports these as denials. A bare 403 is an answer with no body, which may stand for any of them.
_PASSING_ON_S3, _UNEXPLAINED_ON_S3 = ("ExpiredToken", "RequestTimeTooSkewed"), "403"
_DENIED_ON_AZURE = ("AuthorizationPermissionMismatch", "InsufficientAccountPermissions", "NoAuthenticationInformation")


class StoreError(GraphCError):
    """The store kept failing."""


def _status(error: Exception) -> object:
    """Return the HTTP status of an error, if it has one."""
    return getattr(error, "status", None) or getattr(error, "status_code", None)


def is_absence(error: Exception) -> bool:
    """Say whether an error means that the file is not there."""
    return isinstance(error, FileNotFoundError) or _status(error) in (404, 410)


def is_denial(error: Exception) -> bool:
    """Say whether an error means that we may not do this, and not merely that a token has expired."""
    if isinstance(error, PermissionError):
        return s3_code(error) not in _PASSING_ON_S3
    is_denied_on_gcs = type(error) is OSError and str(error).startswith("Forbidden: ")  # gcsfs gives no status.
    is_denied_on_azure = getattr(error, "error_code", None) in _DENIED_ON_AZURE
    return is_denied_on_gcs or is_denied_on_azure or getattr(error, "status", None) in (401, 403)


def cause_of(error: Exception, is_local: bool) -> str:
    """Return the cause of an error in a few words, for a message."""
    if "keyword argument" in str(error):
        return f"{error}; check --storage-options, and put each store's options under its protocol's name"
    if hasattr(error, "request_info"):  # aiohttp's own text is mostly the address.
        return f"{_status(error) or ''} {getattr(error, 'message', '') or type(error).__name__}".strip()
    return (is_local and getattr(error, "strerror", None)) or str(error) or type(error).__name__


def lasting_fault(error: Exception, message: str) -> GraphCError | None:
    """Return an error with this `message` if a retry cannot help, or None if the request is worth repeating.

    A retry cannot help with a full disk, denied access, an unusable path or an unsupported call. Any other fault gives
    None.
    """
    code = getattr(error, "errno", None)
    if code in _NO_ROOM:
        return GraphCError(f"{message} Free some space and run the same command to resume.")
    is_denied = is_denial(error) and s3_code(error) != _UNEXPLAINED_ON_S3
    if is_denied or code in _WRONG_PLACE or isinstance(error, TypeError | NotImplementedError | Unsupported):
        return InputError(message)
    return None
