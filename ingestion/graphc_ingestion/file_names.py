"""Read what the path of an input says: its place in the order of files, and its partition values."""

import re
import urllib.parse

_NUMBER_OR_RANDOM_ID = re.compile(r"[0-9a-f]{8}-[0-9a-f-]{27}|[0-9a-f]{16,}|([0-9]+)")


def in_natural_order(path: str) -> tuple[str, str]:
    """Return a key that sorts paths by name, with numbers by their value, so that `month=9` precedes `month=10`."""
    return _NUMBER_OR_RANDOM_ID.sub(lambda found: found[1].zfill(20) if found[1] else found[0], path), path


def partition_values(path: str) -> dict[str, str | None]:
    """Return the Hive partition keys in the folders of a file's path, with their values."""
    pairs = (folder.split("=", 1) for folder in path.split("/")[:-1] if "=" in folder)
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else urllib.parse.unquote(value) for key, value in pairs}
