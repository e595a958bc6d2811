"""Recognise the files in a folder or archive that are not data."""

import re

_SIDE_FILE = re.compile(
    r"(^|/)([._][^/=]*(/|$)|(readme|license|licence|copying)(\.[^/]*)?$|(meta|ent)\.[^/]*$|[^/]*\.(md|pdf|md5|sha256)$)",
    re.IGNORECASE,
)


def is_side_file(path: str) -> bool:
    """Say whether a path within a folder or archive is documentation or bookkeeping, and not data."""
    return _SIDE_FILE.search(path.removeprefix("./")) is not None
