"""Parts: the files that we write, which are trusted by their size and checksum and never by their existence."""

import hashlib
import json
import zlib
from collections.abc import Sequence
from typing import Any, TypedDict

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.storage.store import Store


class Part(TypedDict):
    """A file that we wrote, by its path in the store, its size and its checksum."""

    path: str
    bytes: int
    crc32: int


class LostPart(GraphCError):
    """A file that we wrote is missing or damaged. Whoever made it can make it again."""

    def __init__(self, store: str, path: str) -> None:
        super().__init__(store, path)
        self.store, self.path = store, path

    def __str__(self) -> str:
        return f"{self.store}/{self.path} is missing or damaged; run the command that made it again to rebuild it."


def checksum(chunks: Sequence[Any]) -> tuple[int, int]:
    """Return the size and the CRC-32 of the chunks, laid end to end."""
    size = crc = 0
    for chunk in chunks:
        size, crc = size + memoryview(chunk).nbytes, zlib.crc32(chunk, crc)
    return size, crc


def read_part(store: Store, part: Part) -> bytes:
    """Return the bytes of a part. Raises `LostPart` if it is missing, or its size or checksum is wrong."""
    data = store.read_if_present(part["path"], part["bytes"])
    if data is None or checksum([data]) != (part["bytes"], part["crc32"]):
        raise LostPart(store.name, part["path"])
    return data


def digest(value: Any) -> str:
    """Return sixteen hex digits that identify a value: JSON data, arrays, dataclasses and whatever has an
    `identity`.
    """

    def describe(item: Any) -> Any:
        if hasattr(item, "tobytes"):
            return hashlib.sha256(item.tobytes()).hexdigest()
        return getattr(item, "identity", None) or vars(item)

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=describe).encode()).hexdigest()[:16]


def seal(value: Any) -> bytes:
    """Return a value as JSON with a digest, so that `unseal` can tell if it has been damaged."""
    return json.dumps({"digest": digest(value), "content": value}).encode()


def unseal(data: bytes | None) -> Any:
    """Return the value that was sealed, or None if the data is missing or damaged."""
    try:
        sealed = json.loads(data or b"")
        return sealed["content"] if sealed["digest"] == digest(sealed["content"]) else None
    except (ValueError, KeyError, TypeError):
        return None
