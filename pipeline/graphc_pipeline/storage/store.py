"""Files behind fsspec: whole writes, ranged reads, bounded retries, and errors that hold no secret."""

import contextlib
import errno
import io
import os
import posixpath
import time
import urllib.parse
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.storage.redaction import protect, scrub, without_credentials

_Result = TypeVar("_Result")

PRIVATE = "_graphc"
WORK = f"{PRIVATE}/work"
_PAUSES = (0.1, 0.3, 1.0, 2.0, 4.0)
_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs", "az": "azure", "abfs": "azure", "abfss": "azure"}
_STAMPS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")
_WRONG_PLACE = (errno.EROFS, errno.ENOTDIR, errno.EISDIR, errno.ENAMETOOLONG, errno.ELOOP)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class StoreError(GraphCError):
    """The store kept failing."""


class Entry(NamedTuple):
    size: int
    stamp: str  # Changes when the file does.


def entry_of(info: Mapping[str, Any]) -> Entry:
    return Entry(int(info.get("size") or 0), str(next((info[name] for name in _STAMPS if info.get(name)), "")))


class Store:
    """A file or folder, with the options to reach it. Paths are relative to it."""

    def __init__(self, location: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> None:
        url: str = os.fspath(location)
        if not url:
            raise InputError("A path is empty; is a variable unset?")
        protect([url, options])
        self.protocol = url.partition("://")[0] if "://" in url else "file"
        self.is_local = self.protocol in ("file", "local")
        options = {} if self.is_local else dict(options or {})
        own = options.get(self.protocol, {})
        self._options = {name: value for name, value in options.items() if name not in _EXTRAS} | own
        if self.is_local:
            url = LocalFileSystem._strip_protocol(url)
        elif _EXTRAS.get(self.protocol) == "s3" and url != without_credentials(url):
            user, _, password = url.partition("://")[2].rpartition("@")[0].partition(":")
            if password:
                self._options |= {"key": urllib.parse.unquote(user), "secret": urllib.parse.unquote(password)}
            url = without_credentials(url)
        self._url = os.path.normpath(url) if self.is_local else url.rstrip("/")
        self.name = without_credentials(self._url)

    def __repr__(self) -> str:
        return self.name

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_opened"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        protect([self._url, self._options])

    @cached_property
    def _opened(self) -> tuple[Any, str]:
        if self.is_local:
            return LocalFileSystem(), self._url
        try:
            return fsspec.url_to_fs(self._url, **{"use_listings_cache": False, **self._options})  # type: ignore[no-any-return]
        except ImportError as error:
            extra = _EXTRAS.get(self.protocol)
            advice = f'install the extra, with pip install ".[{extra}]" in a clone' if extra else str(error)
            raise InputError(f"{self.name}: {self.protocol}:// needs a driver; {advice}.") from None
        except (ValueError, TypeError) as error:
            raise InputError(scrub(f"{self.name}: cannot be opened with these storage options ({error}).")) from None

    @property
    def fs(self) -> Any:
        return self._opened[0]

    def path(self, relative: str = "") -> str:
        return f"{self._opened[1].rstrip('/')}/{relative}" if relative else self._opened[1]

    def at(self, path: str) -> "Store":
        """Another place on the same file system, by its full path there."""
        # A URL ends as its path does, however it starts.
        shared = len(os.path.commonprefix([self.path(), path]))  # noqa: RUF071
        return Store(self._url[: len(self._url) - len(self.path()) + shared] + path[shared:], self._options)

    def attempt(self, verb: str, relative: str, action: Callable[[str], _Result]) -> _Result:
        """Run `action` on the full path. Only a missing file and an existing one pass through as OSErrors."""
        path, pauses = self.path(relative), iter(() if self.is_local else _PAUSES)
        while True:
            try:
                return action(path)
            except (FileNotFoundError, FileExistsError, GraphCError, MemoryError):
                raise
            except Exception as error:  # Each driver has its own exceptions for a passing fault.
                code = getattr(error, "errno", None)
                cause = (self.is_local and getattr(error, "strerror", None)) or str(error) or type(error).__name__
                message = scrub(f"{posixpath.join(self.name, relative).rstrip('/')}: cannot {verb}: {cause}.")
                if isinstance(error, PermissionError | TypeError) or code in _WRONG_PLACE:
                    raise InputError(message) from None
                if code in _NO_ROOM:
                    raise GraphCError(f"{message} Free some space and run the same command to resume.") from None
                if (pause := next(pauses, None)) is None:
                    raise StoreError(message) from None
            time.sleep(pause)

    def entry(self, relative: str = "") -> Entry | None:
        try:
            return entry_of(self.attempt("read", relative, self.fs.info))
        except FileNotFoundError:
            return None

    def listing(self, relative: str = "") -> dict[str, Entry]:
        """Every file below a folder. One that goes while it is listed is left out."""

        def find(path: str) -> dict[str, Entry]:
            found = self.fs.find(path, detail=True)
            return {name.removeprefix(self.path()).lstrip("/"): entry_of(info) for name, info in found.items()}

        try:
            return {name: entry for name, entry in self.attempt("list", relative, find).items() if name[-1:] != "/"}
        except FileNotFoundError:
            return {}

    def read(self, relative: str, start: int | None = None, stop: int | None = None) -> bytes:
        return bytes(self.attempt("read", relative, lambda path: self.fs.cat_file(path, start=start, end=stop)))

    def read_if_present(self, relative: str) -> bytes | None:
        try:
            return self.read(relative)
        except FileNotFoundError:
            return None

    def open(self, size: int) -> IO[bytes]:
        """This file, for reading. Each read is a request of its own, so a passing fault costs only that."""
        return io.BufferedReader(_Ranges(self, size), 1 << 16 if self.is_local else 1 << 20)

    def write(self, relative: str, chunks: Sequence[Any], *, durable: bool = False) -> None:
        """The file appears whole or not at all. A durable one also survives a power cut."""

        def write_beside(path: str) -> None:
            draft = Path(self.path(f"{PRIVATE}/{uuid.uuid4().hex}.tmp"))
            for folder in (draft.parent, Path(path).parent):
                folder.mkdir(parents=True, exist_ok=True)
            try:
                with draft.open("wb") as file:
                    file.writelines(chunks)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

        def upload(path: str) -> None:
            if sum(memoryview(chunk).nbytes for chunk in chunks) < 1 << 26:
                self.fs.pipe_file(path, b"".join(chunks))
                return
            with self.fs.open(path, "wb") as file:
                for view in (memoryview(chunk).cast("B") for chunk in chunks):
                    for start in range(0, len(view), 1 << 24):
                        file.write(view[start : start + (1 << 24)])

        self.attempt("write", relative, write_beside if self.is_local else upload)

    def create(self, relative: str, content: bytes) -> None:
        """Write a small file unless it exists, as one step. Raises FileExistsError."""

        def create(path: str) -> None:
            if not self.is_local:
                self.fs.pipe_file(path, content, mode="create")
                return
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            with Path(path).open("xb", buffering=0) as file:
                try:
                    file.write(content)
                except OSError:
                    Path(path).unlink()
                    raise

        self.attempt("write", relative, create)

    def move(self, source: str, target: str) -> None:
        """Safe to repeat: a missing source has been moved already."""

        def move(path: str) -> None:
            if self.is_local:
                Path(path).parent.mkdir(exist_ok=True)
                Path(self.path(source)).replace(path)
            else:
                self.fs.cp_file(self.path(source), path)

        with contextlib.suppress(FileNotFoundError):
            self.attempt("write", target, move)
            self.remove([source])

    def remove(self, relatives: Iterable[str]) -> None:
        """Remove these files, and the local folders that this empties."""
        relatives = list(relatives)
        for relative in relatives:
            with contextlib.suppress(FileNotFoundError):
                self.attempt("delete", relative, self.fs.rm_file)
        folders = {folder for relative in relatives for folder in Path(relative).parents[:-1]}
        for folder in sorted(folders, reverse=True) if self.is_local else ():
            with contextlib.suppress(OSError):
                Path(self.path(str(folder))).rmdir()


class _Ranges(io.RawIOBase):
    def __init__(self, store: Store, size: int) -> None:
        self._store, self._size, self._position = store, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "seek before the start of the file")
        self._position = position
        return position

    def readinto(self, buffer: Any, /) -> int:
        stop = min(self._position + len(buffer), self._size)
        if stop <= self._position:
            return 0
        try:
            data = self._store.read("", self._position, stop)
        except FileNotFoundError:
            data = b""
        if len(data) != stop - self._position:
            raise GraphCError(f"{self._store}: the file changed or vanished while it was being read; run again.")
        buffer[: len(data)], self._position = data, stop
        return len(data)
