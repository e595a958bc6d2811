"""Read and write files through fsspec, with whole writes, ranged reads, bounded retries and errors that hold no
secret.
"""

import contextlib
import datetime
import errno
import io
import os
import posixpath
import time
import urllib.parse
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.events import log
from graphc_pipeline.install import how_to_install
from graphc_pipeline.storage import protocols
from graphc_pipeline.storage.drivers import Driver, Info, Local, LocalFiles, Stalled, sync_folder
from graphc_pipeline.storage.faults import StoreError, cause_of, is_absence, is_denial, lasting_fault
from graphc_pipeline.storage.parallel import for_each
from graphc_pipeline.storage.redaction import Url, protect, query_digest, scrub, without_credentials

_Result = TypeVar("_Result")

PRIVATE = "_graphc"
WORK = f"{PRIVATE}/work"
FRAMES = f"{PRIVATE}/frames"  # Where a Dask frame is written, to be read as input.
_PAUSES = (0.1, 0.3, 1.0, 2.0, 4.0)
_PATIENCE = 15.0  # Seconds for a small request. It doubles after each of the stalls that are allowed.
_STALLS = 3
_SLOWEST = 500_000  # Bytes a second.
_LISTING = 60_000_000  # A listing has the time of this many bytes, since its length is not known.
_UPLOAD = 1 << 26  # Larger files are sent in pieces, which drivers gather into requests of up to this size.
_AT_ONCE, _MANY = 16, 100  # Requests.
_TIMES = ("mtime", "LastModified", "last_modified", "created")
_STAMPS = ("ETag", "etag", "generation", "blob_id", *_TIMES)


class Entry(NamedTuple):
    """What a listing says of a file."""

    size: int
    stamp: str  # Changes when the file does. Empty if the store has no such thing.


def entry_of(info: Info) -> Entry:
    """Return the size and the stamp in fsspec's description of a file."""
    return Entry(int(info.get("size") or 0), str(next((info[name] for name in _STAMPS if info.get(name)), "")))


def modified(info: Info) -> float | None:
    """Return when a file was last written, in seconds since 1970, or None if fsspec's description does not say."""
    time_of_day = next((info[name] for name in _TIMES if info.get(name)), None)
    if isinstance(time_of_day, datetime.datetime):
        return time_of_day.timestamp()
    return float(time_of_day) if isinstance(time_of_day, int | float) else None


class Store:
    """A file or folder, with the options to reach it. Paths are relative to it."""

    is_transient = False  # Its files end with this process, so no checkpoint is worth saving.

    def __init__(self, location: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> None:
        url: str = os.fspath(location)
        if not url:
            raise InputError("A path is empty; is a variable unset?")
        protect([url, options])
        self.protocol = protocols.protocol_named(url.partition("://")[0]) if "://" in url else protocols.LOCAL
        self.is_local = self.protocol == protocols.LOCAL
        self._options = {} if self.is_local else protocols.options_for(url, options or {})
        if self.protocol == protocols.S3:
            key, _, secret = map(urllib.parse.unquote, Url.of(url).user.partition(":"))
            self._options |= {"key": key, "secret": secret} if secret else {}
            url = without_credentials(url)
        elif self.protocol == protocols.HTTP and Url.of(url).is_torn():
            raise InputError("A web address has / ? # or @ in its password or path; percent-encode them.")
        # Despite its underscore, `_strip_protocol` is what fsspec documents for each file system to implement.
        self._url = os.path.normpath(LocalFiles._strip_protocol(url)) if self.is_local else url.rstrip("/")
        self.name = without_credentials(self._url)
        self.query = query_digest(url) if self.protocol == protocols.HTTP else None
        """What tells web addresses of one `name` apart."""

    def __repr__(self) -> str:
        return self.name

    @property
    def identity(self) -> list[str | None]:
        """The values that stand for the store in `digest`: where it is, without credentials."""
        return [self.name, self.query]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_opened"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        protect([self._url, self._options])

    @cached_property
    def _opened(self) -> tuple[Any, str]:
        """The fsspec file system, and this store's path on it. They are made on first use, and never pickled."""
        if self.is_local:
            return LocalFiles(), self._url
        try:
            return self.protocol.driver.connect(self._url, {"use_listings_cache": False, **self._options})
        except ImportError as error:
            advice = how_to_install(self.protocol.extra) if self.protocol.extra else str(error)
            raise InputError(f"{self.name}: its protocol needs a driver; {advice}.") from None
        except (ValueError, TypeError) as error:
            raise InputError(scrub(f"{self.name}: cannot be opened: {cause_of(error, False)}.")) from None

    def path(self, relative: str = "") -> str:
        """Return the full path of a file on the store's file system."""
        root = self._opened[1]
        return f"{root.rstrip('/')}/{relative}" if relative else root

    def at(self, path: str) -> "Store":
        """Return another place on the same file system, given its full path there."""
        # A URL ends as its path does, however it starts.
        shared = len(os.path.commonprefix([self.path(), path]))  # noqa: RUF071
        return Store(self._url[: len(self._url) - len(self.path()) + shared] + path[shared:], self._options)

    def elsewhere(self, location: str, options: Mapping[str, Any] | None) -> "Store":
        """Return a store for `location`. If `options` is None and the protocol is the same, it gets this one's."""
        other = Store(location, options)
        return Store(location, self._options) if options is None and other.protocol == self.protocol else other

    def real(self) -> "Store":
        """Return the same place, by a path with no symbolic link."""
        return Store(Path(self.path()).resolve()) if self.is_local else self

    def resolve(self, location: str) -> "Store":
        """Return a store for a location that is written in a file here, such as a lake table's metadata.

        The location is relative to this store, or else a full path or URL. Raises `InputError` if it is on another kind
        of store.
        """
        scheme, colon, rest = location.partition(":")
        if not location.startswith("/") and not (colon and rest.startswith("/") and scheme.isalnum()):
            return self.at(self.path(location))
        if self.is_local and (location.startswith("/") or scheme == "file"):
            return Store("/" + location.removeprefix("file:").lstrip("/"))
        if protocols.protocol_named(scheme) != self.protocol:
            raise InputError(f"{self}: it names {without_credentials(location)}, which is on another kind of store.")
        return Store(location, self._options)

    def attempt(self, verb: str, relative: str, action: Callable[[Driver, str], _Result], size: int = 0) -> _Result:
        """Run `action` on a file's full path, with time to move `size` bytes, and retry it after a fault that may pass.

        Only a missing file and an existing one pass through as OSErrors. Other errors say that we cannot `verb` the
        file.
        """
        pauses, stalls = iter(_PAUSES), 0
        while True:
            seconds = (_PATIENCE + size / _SLOWEST) * 2**stalls
            try:
                return action(self.protocol.driver(self._opened[0], seconds), self.path(relative))
            except (FileExistsError, GraphCError, MemoryError):
                raise
            except Exception as error:  # Each driver has its own exceptions for a passing fault.
                name = posixpath.join(self.name, relative).rstrip("/")
                if is_absence(error):
                    raise FileNotFoundError(name) from None
                cause = cause_of(error, self.is_local)
                if is_stalled := isinstance(error, Stalled):
                    cause, stalls = f"no answer within {seconds:.0f} s", stalls + 1
                message = scrub(f"{name}: cannot {verb}: {cause.rstrip('.')}.")
                if fault := lasting_fault(error, message):
                    raise fault from None
                if (pause := next(pauses, None)) is None or stalls == _STALLS:
                    raise StoreError(message) from None
                if is_stalled:
                    log.warning("%s Trying again.", message)
            time.sleep(pause)

    def _attempt_write(self, relative: str, action: Callable[[Driver, str], None], size: int = 0) -> None:
        """Run a write through `attempt`, and raise `InputError` if its folder or bucket cannot be found."""
        try:
            self.attempt("write", relative, action, size)
        except FileNotFoundError:
            hint = "no file or folder can be made there" if self.is_local else "does the bucket or container exist?"
            raise InputError(f"{self}: cannot write; {hint}{'.' * self.is_local}") from None

    def info(self, relative: str = "") -> Info | None:
        """Return fsspec's description of a file or folder, or None if there is none."""
        try:
            return self.attempt("read", relative, lambda driver, path: driver.info(path))
        except FileNotFoundError:
            return None

    def entry(self, relative: str = "") -> Entry | None:
        """Return the size and stamp of a file or folder, or None if there is none."""
        info = self.info(relative)
        return None if info is None else entry_of(info)

    def shows(self, relative: str) -> bool:
        """Say whether a file or folder is there. One that we are denied access to counts as absent."""

        def look(driver: Driver, path: str) -> bool:
            try:
                return bool(driver.info(path))
            except Exception as error:
                if is_absence(error) or is_denial(error):
                    return False
                raise

        return self.attempt("read", relative, look)

    def listing(self, relative: str = "") -> dict[str, Entry]:
        """Return the size and stamp of every file that `describe_files` finds."""
        return {path: entry_of(info) for path, info in self.describe_files(relative).items()}

    def describe_files(self, relative: str = "") -> dict[str, Info]:
        """Return fsspec's description of every file below a folder, at any depth, by its path in the store.

        A missing folder gives an empty result. A file that is deleted during the listing is left out.
        """
        try:
            found = self.attempt("list", relative, lambda driver, path: driver.find(path), _LISTING)
        except FileNotFoundError:
            return {}
        files = {name: info for name, info in found.items() if not name.endswith("/")}
        return {name.removeprefix(self.path()).lstrip("/"): info for name, info in files.items()}

    def matches(self) -> list["Store"]:
        """Return the places that this location matches as a glob, in order."""
        try:
            paths = self.attempt("list", "", lambda driver, path: driver.glob(path), _LISTING)
        except FileNotFoundError:
            return []
        return [self.at(path) for path in sorted(paths)]

    def read(self, relative: str, start: int | None = None, stop: int | None = None, size: int = 0) -> bytes:
        """Return a range of a file, or all of it. `size` is a guess at its length, for the time limit."""
        size = max(size, (stop or 0) - (start or 0))
        return self.attempt("read", relative, lambda driver, path: driver.read(path, start, stop), size)

    def read_if_present(self, relative: str, size: int = 0) -> bytes | None:
        """Return a whole file, or None if there is none."""
        try:
            return self.read(relative, size=size)
        except FileNotFoundError:
            return None

    def open(self, size: int, on_read: Callable[[int], None] | None = None) -> IO[bytes]:
        """Open this file of `size` bytes for reading. `on_read` is called with the number of bytes of each request.

        Each read is a request of its own, so a passing fault costs only that.
        """
        return io.BufferedReader(_Ranges(self, size, on_read), 1 << 16 if self.is_local else 1 << 20)

    def write(self, relative: str, chunks: Sequence[Any], *, durable: bool = False) -> None:
        """Write a file so that it appears whole or not at all. A durable one also survives a power cut."""
        size = sum(memoryview(chunk).nbytes for chunk in chunks)

        def write(driver: Driver, path: str) -> None:
            if isinstance(driver, Local):
                driver.write_atomically(path, chunks, Path(self.path(PRIVATE)), durable=durable)
            elif size < _UPLOAD:
                driver.write(path, b"".join(chunks))
            else:
                driver.upload(path, chunks)

        self._attempt_write(relative, write, min(size, _UPLOAD))
        if durable:
            self.sync_folders([relative])

    def sync_folders(self, relatives: Iterable[str]) -> None:
        """Make the local creation, move or removal of these files survive a power cut, with that of their folders."""
        folders = {folder for relative in relatives for folder in Path(relative).parents} if self.is_local else set()
        for folder in sorted(folders, reverse=True):
            with contextlib.suppress(FileNotFoundError):  # It went with its last file.
                self.attempt("write", str(folder), lambda _, path: sync_folder(path))

    def stream(self, relative: str, chunks: Callable[[], Iterable[Any]]) -> None:
        """Write a file that is too large to hold, outside a folder of results. `chunks` is called again for each
        retry.
        """
        self._attempt_write(relative, lambda driver, path: driver.upload(path, chunks()), _UPLOAD)

    def create(self, relative: str, content: bytes) -> None:
        """Write a small file unless it exists, as one step. Raises FileExistsError."""
        self._attempt_write(relative, lambda driver, path: driver.create(path, content))

    def move(self, source: str, target: str, size: int, *, is_last_use: bool) -> bool:
        """Copy or rename `source` to `target`, and return False if the source is missing.

        A local file is renamed if this `is_last_use` of it, and else gets a hard link. Any other is copied by its
        server, and left for the caller to delete. `size` sets the time limit.
        """

        def move(driver: Driver, path: str) -> None:
            if not isinstance(driver, Local):
                driver.copy(self.path(source), path)
            elif is_last_use:
                Path(path).parent.mkdir(exist_ok=True)
                Path(self.path(source)).replace(path)
            else:
                driver.link(self.path(source), path, Path(self.path(PRIVATE)))

        try:
            self.attempt("write", target, move, size)
        except FileNotFoundError:
            return False
        return True

    def at_once(self, requests: int) -> int:
        """Return how many of these requests to make together. A few local ones take less time than starting the
        threads.
        """
        return 1 if (self.is_local or "memory" in self.protocol.names) and requests < _MANY else _AT_ONCE

    def remove(self, relatives: Iterable[str], size: int = 0) -> None:
        """Remove these files, in any order, and the local folders that this empties. Missing files are ignored.

        `size` is their total in bytes. A large one makes local deletions run in parallel, since freeing space is slow.
        """

        def delete(relative: str) -> None:
            with contextlib.suppress(FileNotFoundError):
                self.attempt("delete", relative, lambda driver, path: driver.delete(path))

        paths = list(relatives)
        for_each("tidying", delete, paths, self.at_once(len(paths) + (size >> 20)))
        folders = {folder for path in paths for folder in Path(path).parents[:-1]}
        for folder in sorted(folders, reverse=True) if self.is_local else ():
            with contextlib.suppress(OSError):
                Path(self.path(str(folder))).rmdir()


class _Ranges(io.RawIOBase):
    """A read-only file on a store, each read of which fetches a range."""

    def __init__(self, store: Store, size: int, on_read: Callable[[int], None] | None) -> None:
        self._store, self._size, self._position, self._on_read = store, size, 0, on_read
        self._whole = b""  # Kept if a server sent it in place of a range.

    def readable(self) -> bool:
        """Say that the file can be read."""
        return True

    def seekable(self) -> bool:
        """Say that the file can be read at any position."""
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        """Move to a position, and return it."""
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "seek before the start of the file")
        self._position = position
        return position

    def readinto(self, buffer: Any, /) -> int:
        """Fill the buffer from the current position, and return the number of bytes. A file that has changed is an
        error.
        """
        stop = min(self._position + len(buffer), self._size)
        if stop <= self._position:
            return 0
        try:
            data = self._whole or self._store.read("", self._position, stop)
        except FileNotFoundError:
            data = b""
        if self._on_read and not self._whole:
            self._on_read(len(data))
        if len(data) == self._size > stop - self._position:
            self._whole, data = data, data[self._position : stop]
        if len(data) != stop - self._position:
            raise GraphCError(f"{self._store}: the file changed or vanished while it was being read; run again.")
        buffer[: len(data)], self._position = data, stop
        return len(data)


@contextlib.contextmanager
def scratch_store() -> Iterator[Store]:
    """Provide an empty store in memory, and delete its files when the block ends."""
    root = Store(f"memory://graphc-{uuid.uuid4().hex}")
    try:
        yield root
    finally:
        root.remove(root.listing())
