"""A store for the files of a run that keeps nothing: they are bytes in a dictionary, and end with the run."""

from collections.abc import Iterable, Sequence
from typing import Any

from graphc_pipeline.storage.store import Entry, Store


class TransientStore(Store):
    """Holds the files that stages write, in this process. It has only the requests that they make."""

    is_transient = True

    def __init__(self) -> None:
        super().__init__("memory://transient")
        self._files: dict[str, bytes] = {}

    def write(self, relative: str, chunks: Sequence[Any], *, durable: bool = False) -> None:
        """Keep a copy of the chunks as one file."""
        self._files[relative] = b"".join(chunks)

    def read(self, relative: str, start: int | None = None, stop: int | None = None, size: int = 0) -> bytes:
        """Return a range of a file, or all of it."""
        if relative not in self._files:
            raise FileNotFoundError(relative)
        return self._files[relative][start:stop]

    def entry(self, relative: str = "") -> Entry | None:
        """Return the size of a file, with no stamp, or None if there is none."""
        return Entry(len(self._files[relative]), "") if relative in self._files else None

    def listing(self, relative: str = "") -> dict[str, Entry]:
        """Return the size of every file below a folder."""
        return {path: Entry(len(data), "") for path, data in self._files.items() if path.startswith(f"{relative}/")}

    def remove(self, relatives: Iterable[str], size: int = 0) -> None:
        """Remove these files. Missing ones are ignored."""
        for relative in list(relatives):
            self._files.pop(relative, None)
