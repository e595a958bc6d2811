"""Wrap fsspec's file systems in the few requests that a store makes, each with a time limit.

A subclass is here only where a file system would hide a fault, or return other bytes than those stored.
"""

import asyncio
import concurrent.futures
import contextlib
import errno
import functools
import os
import re
import shutil
import threading
import time
import uuid
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem
from fsspec.spec import AbstractBufferedFile
from fsspec.utils import glob_translate

_Result = TypeVar("_Result")

Info = Mapping[str, Any]
SLICE = 1 << 23  # The most bytes that one call copies, so that memory can be trimmed between calls.
LARGEST_WHOLE_READ = 1 << 28  # From a server that cannot send a range.
_NO_LINK = (errno.EPERM, errno.EXDEV, errno.EMLINK, errno.ENOTSUP, errno.ENOSYS, errno.EACCES, errno.EINVAL)
_TO_ABANDON = 3.0  # Seconds. What is left of an upload that was never committed is invisible.


class Stalled(Exception):
    """A request had no answer in time."""


class Unsupported(Exception):
    """The store cannot do this, however often it is asked."""


def slices(chunks: Iterable[Any]) -> Iterable[memoryview]:
    """Yield the bytes of the chunks in pieces of at most `SLICE`, without copying."""
    for view in (memoryview(chunk).cast("B") for chunk in chunks if memoryview(chunk).nbytes):
        yield from (view[start : start + SLICE] for start in range(0, len(view), SLICE))


class Driver:
    """Makes requests of any fsspec file system, and gives each this many `seconds`."""

    def __init__(self, fs: Any, seconds: float) -> None:
        self.fs, self.seconds = fs, seconds

    @staticmethod
    def connect(url: str, options: Mapping[str, Any]) -> tuple[Any, str]:
        """Return the fsspec file system for a URL, and the URL's path on it."""
        fs, path = fsspec.url_to_fs(url, **options)
        return fs, path

    def _wait(self, future: concurrent.futures.Future[_Result]) -> _Result:
        """Return the result of a request, or cancel it and raise `Stalled` if it takes too long."""
        try:
            if not concurrent.futures.wait([future], self.seconds).done:
                raise Stalled
            return future.result()
        finally:
            future.cancel()

    def _await(self, request: Callable[[], Awaitable[_Result]]) -> _Result:
        """Run an asynchronous request. One that is given up is cancelled, so that it cannot land after later ones."""

        async def run() -> _Result:
            return await request()

        return self._wait(asyncio.run_coroutine_threadsafe(run(), self.fs.loop))

    def _block(self, request: Callable[..., _Result], *arguments: Any) -> _Result:
        """Run a blocking request. It cannot be cancelled, so it gets a thread that can be left behind."""
        future: concurrent.futures.Future[_Result] = concurrent.futures.Future()

        def run() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(request(*arguments))
                except BaseException as error:
                    future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        return self._wait(future)

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Call a method of the file system, in its asynchronous form if there is one."""
        if type(self.fs).async_impl:  # fsspec's documented coroutines have the same names, with an underscore.
            return self._await(functools.partial(getattr(self.fs, f"_{method}"), *arguments, **options))
        return self._block(functools.partial(getattr(self.fs, method), *arguments, **options))

    def info(self, path: str) -> Info:
        """Return fsspec's description of a file or folder."""
        return dict(self._call("info", path))

    def find(self, path: str) -> Mapping[str, Info]:
        """Return the description of every file below a folder, by path."""
        found = self._call("find", path, detail=True)
        return found if isinstance(found, dict) else {name: self.info(name) for name in found}  # adlfs, for a file.

    def glob(self, pattern: str) -> list[str]:
        """Return the paths that match a pattern."""
        return list(self._call("glob", pattern))

    def read(self, path: str, start: int | None, stop: int | None) -> bytes:
        """Return a file's bytes from `start` to `stop`. None stands for either end."""
        return bytes(self._call("cat_file", path, start=start, end=stop))

    def write(self, path: str, content: bytes) -> None:
        """Write a whole file in one request."""
        self._call("pipe_file", path, content)

    def create(self, path: str, content: bytes) -> None:
        """Write a file unless it exists, as one step. Raises FileExistsError."""
        self._call("pipe_file", path, content, mode="create")

    def upload(self, path: str, chunks: Iterable[Any]) -> None:
        """Write a large file in pieces. On a failure, try to discard what was written, and raise the error.

        Closing a file commits it, and so does the garbage collector, so one that is cut short is never closed.
        """
        file = self._block(self.fs.open, path, "wb")
        try:
            for view in slices(chunks):
                self._block(file.write, view)
            self._block(file.close)
        except BaseException:
            self.seconds = _TO_ABANDON
            with contextlib.suppress(Exception):
                if isinstance(file, AbstractBufferedFile):
                    file.closed = True
                    self._block(file.discard)
                else:
                    self.delete(path)
            raise

    def copy(self, source: str, target: str) -> None:
        """Copy a file within the store."""
        self._call("cp_file", source, target)

    def delete(self, path: str) -> None:
        """Delete one file."""
        self._call("rm_file", path)


class Direct(Driver):
    """A driver whose requests run on the caller's thread, with no time limit."""

    def _block(self, request: Callable[..., _Result], *arguments: Any) -> _Result:
        """Run a request right here."""
        return request(*arguments)


class LocalFiles(LocalFileSystem):  # type: ignore[misc]
    """fsspec's local file system, except that it reports a folder that it failed to list."""

    def walk(self, path: str, *arguments: Any, **options: Any) -> Any:
        """Walk a tree, and raise on a fault of the disk, where fsspec would take the folder for an empty one.

        A folder that is missing, or that we have no permission to read, still counts as empty.
        """

        def unless_absent(error: OSError) -> None:
            if not isinstance(error, FileNotFoundError | NotADirectoryError | PermissionError):
                raise error

        return super().walk(path, *arguments, **options | {"on_error": unless_absent})


def _make_folder(folder: Path) -> None:
    """Create a folder and its parents, with a clear error if a file is in the way."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise NotADirectoryError(errno.ENOTDIR, f"{folder} is a file") from None


def sync_folder(folder: str | Path) -> None:
    """Make the names in a local folder survive a power cut, which syncing its files does not.

    A file system that cannot sync a folder, as some network ones cannot, is left to its own guarantees.
    """
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):
            raise


@contextlib.contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    """Provide an unused, hidden path in a folder, which is made if need be. Whatever is left there is deleted."""
    _make_folder(folder)
    draft = folder / f".{uuid.uuid4().hex}.tmp"
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _link(source: str | Path, target: str | Path) -> bool:
    """Make a hard link, and return False if the file system cannot."""
    try:
        os.link(source, target)
    except OSError as error:
        if error.errno not in _NO_LINK:
            raise
        return False
    return True


class Local(Direct):
    """The driver for a local or mounted file system."""

    def create(self, path: str, content: bytes) -> None:
        """Write a file unless it exists, so that it appears whole. Raises FileExistsError.

        On a file system without hard links it is written in place, and removed again if that fails.
        """
        with _draft_in(Path(path).parent) as draft:
            draft.write_bytes(content)
            if _link(draft, path):
                return
        with Path(path).open("xb", buffering=0) as file:
            try:
                file.write(content)
            except OSError:
                Path(path).unlink()
                raise

    def link(self, source: str, target: str, drafts: Path) -> None:
        """Make `target` a hard link to `source`, or else a copy. What was at `target` is replaced and never changed."""
        _make_folder(Path(target).parent)
        with _draft_in(drafts) as draft:
            if not _link(source, draft):
                shutil.copyfile(source, draft)
                with draft.open("rb") as file:
                    os.fsync(file.fileno())
            draft.replace(target)

    def write_atomically(self, path: str, chunks: Iterable[Any], drafts: Path, *, durable: bool) -> None:
        """Write a file in the folder `drafts`, and then rename it to `path`. A durable one is synced first."""
        with _draft_in(drafts) as draft:
            _make_folder(Path(path).parent)
            with draft.open("wb") as file:
                file.writelines(slices(chunks))
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)

    def upload(self, path: str, chunks: Iterable[Any]) -> None:
        """Write a file so that it appears whole, or stream to it if it is a pipe or a device."""
        if Path(path).exists() and not Path(path).is_file():  # A pipe or a device.
            with Path(path).open("wb") as file:
                file.writelines(chunks)
        else:
            target = Path(path).resolve()
            self.write_atomically(str(target), chunks, target.parent, durable=False)


def s3_code(error: BaseException) -> str | None:
    """Return S3's own code for an error of s3fs, if it has one."""
    response = getattr(error.__cause__, "response", None)
    return response.get("Error", {}).get("Code") if isinstance(response, dict) else None


class S3(Driver):
    """The driver for S3."""

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Make a request, and find out the real cause if S3 refuses it without giving one."""
        try:
            return super()._call(method, *arguments, **options)
        except OSError as error:
            if s3_code(error) in ("400", "403"):  # The answer to HEAD has no body to tell the cause; that to GET has.
                bucket, key, _ = self.fs.split_path(arguments[0])
                with contextlib.suppress(FileNotFoundError):
                    super()._call("call_s3", "get_object", Bucket=bucket, Key=key or "-", Range="bytes=0-0")
            raise

    def info(self, path: str) -> Info:
        """Return the description of a file or folder, even if access is only to the keys inside that folder."""
        try:
            return super().info(path)
        except PermissionError:
            bucket, key, _ = self.fs.split_path(path)
            inside = {"Bucket": bucket, "Prefix": f"{key}/".lstrip("/"), "MaxKeys": 1}
            with contextlib.suppress(PermissionError):
                if super()._call("call_s3", "list_objects_v2", **inside).get("Contents"):
                    return {"name": path, "size": 0, "type": "directory"}
            raise

    def glob(self, pattern: str) -> list[str]:
        """Return the paths that match a pattern, even if access is only to the keys inside the folder it starts in."""
        try:
            return super().glob(pattern)
        except PermissionError:
            files = self.find(re.split(r"[*?\[]", pattern)[0].rpartition("/")[0])
            paths = {str(path) for file in files for path in (file, *PurePosixPath(file).parents)}
            return list(filter(re.compile(glob_translate(pattern)).match, paths))


class Gcs(Driver):
    """The driver for Google Cloud Storage."""

    @staticmethod
    def connect(url: str, options: Mapping[str, Any]) -> tuple[Any, str]:
        """Return gcsfs's plain file system for a URL, unless gcsfs's own variable chooses, and the URL's path on it.

        The default one asks a second service for the bucket's type, which only zonal buckets need. Where that service
        cannot be reached it asks again before every request, and waits longer than a request may take.
        """
        if "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT" in os.environ:
            return Driver.connect(url, options)
        from gcsfs.core import GCSFileSystem

        return GCSFileSystem(**options), GCSFileSystem._strip_protocol(url)

    def read(self, path: str, start: int | None, stop: int | None) -> bytes:
        """Return an object's bytes as they are stored, whatever its Content-Encoding."""
        options = self.fs.storage_options
        session = {**(options.get("session_kwargs") or {}), "auto_decompress": False}
        return Driver(type(self.fs)(**options | {"session_kwargs": session}), self.seconds).read(path, start, stop)


class Azure(Driver):
    """The driver for Azure Blob Storage."""

    def _on_blob(self, path: str, request: Callable[[Any], Awaitable[_Result]]) -> _Result:
        """Make a request with Azure's own client for one blob."""

        async def run() -> _Result:
            container, name, _ = self.fs.split_path(path)
            async with self.fs.service_client.get_blob_client(container, name) as blob:
                return await request(blob)

        return self._await(run)

    def read(self, path: str, start: int | None, stop: int | None) -> bytes:
        """Return a blob's bytes as they are stored, whatever its Content-Encoding."""

        async def read(blob: Any) -> bytes:
            length = None if stop is None else stop - (start or 0)
            stream = await blob.download_blob(start if length is None else start or 0, length, decompress=False)
            return bytes(await stream.readall())

        return self._on_blob(path, read)

    def copy(self, source: str, target: str) -> None:
        """Copy a blob and wait until that is done, since adlfs only starts the copy."""
        super().copy(source, target)
        deadline = time.monotonic() + self.seconds
        while (copy := self._on_blob(target, lambda blob: blob.get_blob_properties()).copy).status == "pending":
            if time.monotonic() > deadline:
                raise Stalled
            time.sleep(0.2)
        if copy.status in ("failed", "aborted"):
            raise OSError(errno.EIO, f"the copy {copy.status}: {copy.status_description}")


class Http(Driver):
    """The driver for web addresses, which can only be read."""

    def info(self, path: str) -> Info:
        """Return the description of a web file, and raise the real cause if the request fails."""
        try:
            return super().info(path)
        except FileNotFoundError as error:  # What fsspec makes of every fault, a refused connection included.
            raise error.__cause__ or error from None

    def create(self, path: str, content: bytes) -> None:
        """Refuse to write."""
        raise Unsupported("a web address can only be an input")

    def _get(self, path: str, headers: Mapping[str, str], take: Callable[[Any], Awaitable[_Result]]) -> _Result:
        """Send a GET request with these headers, and return what `take` makes of the response."""

        async def get() -> _Result:
            all_headers = {**self.fs.kwargs.get("headers", {}), "Accept-Encoding": "identity", **headers}
            session = await self.fs.set_session()
            async with session.get(self.fs.encode_url(path), **self.fs.kwargs | {"headers": all_headers}) as response:
                response.raise_for_status()
                return await take(response)

        return self._await(get)

    def read(self, path: str, start: int | None, stop: int | None) -> bytes:
        """Return a range of a web file, or all of it if `stop` is not given or the server cannot send a range.

        Raises `Unsupported` if such a server announces more than `LARGEST_WHOLE_READ` bytes in place of the range.
        """

        async def take(response: Any) -> bytes:
            if stop and response.status == 200 and (response.content_length or 0) > LARGEST_WHOLE_READ:
                raise Unsupported("the server cannot send a range of so large a file; download it first")
            return bytes(await response.read())

        return self._get(path, {"Range": f"bytes={start or 0}-{stop - 1}"} if stop else {}, take)
