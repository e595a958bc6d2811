"""Turn a file as downloaded into streams of UTF-8 text. Compression, archives and encodings are known by content."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa

from graphc_ingestion.errors import InputError
from graphc_ingestion.limits import DEEPEST_WRAPPING, LARGEST_DOCUMENT
from graphc_ingestion.readers import json_arrays
from graphc_ingestion.side_files import is_side_file

_HEAD = 4096
_PIECE = 1 << 24
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.BZ2File,
    rb"\xfd7zXZ\x00": lzma.LZMAFile,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _is_parquet(head: bytes) -> bool:
    """Say whether these first bytes are those of a Parquet file."""
    return head.startswith(b"PAR1\x15")  # A Thrift field follows the mark, as no text does.


def is_parquet_file(file: IO[bytes]) -> bool:
    """Say whether a file is Parquet, and rewind it."""
    head = file.read(8)
    file.seek(0)
    return _is_parquet(head)


@contextlib.contextmanager
def _undamaged(name: str) -> Iterator[None]:
    """Turn the exceptions of a damaged archive or compressed stream into an error that names the file."""
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"{name}: the file is truncated or damaged ({error}); download it again.") from None


class Stream(io.RawIOBase):
    """A stream that can take bytes back, reads in full, and names its file when it is damaged."""

    def __init__(self, name: str, read: Callable[[int], bytes]) -> None:
        self.name, self._read, self._ahead = name, read, b""

    def readable(self) -> bool:
        """Say that the stream can be read."""
        return True

    def read(self, size: int | None = -1) -> bytes:
        """Return the next `size` bytes, or fewer only at the end."""
        assert size is not None and size >= 0, "no input is read whole without a limit"
        chunks, self._ahead = [self._ahead[:size]], self._ahead[size:]
        size -= len(chunks[0])
        with _undamaged(self.name):
            while size and (chunk := self._read(size)):
                chunks.append(chunk[:size])
                self._ahead = chunk[size:]
                size -= len(chunks[-1])
        return b"".join(chunks)

    def peek(self, size: int) -> bytes:
        """Return the next `size` bytes without consuming them."""
        return self.put_back(self.read(size))

    def put_back(self, taken: bytes) -> bytes:
        """Make bytes that were read the next to be read again, and return them."""
        self._ahead = taken + self._ahead
        return taken

    def read_document(self, what: str, way_out: str) -> bytes:
        """Read and return the rest of the stream, or raise `InputError` if it exceeds `LARGEST_DOCUMENT` bytes.

        In the error message, `what` names the content and `way_out` tells the user what to do instead.
        """
        pieces: list[bytes] = []
        while piece := self.read(_PIECE):
            pieces.append(piece)
            if sum(map(len, pieces)) > LARGEST_DOCUMENT:
                raise InputError(
                    f"{self.name}: {what} is larger than the limit of {LARGEST_DOCUMENT >> 20} MiB; {way_out}."
                )
        return b"".join(pieces)


@dataclass(frozen=True)
class Text:
    """The unpacked UTF-8 content of an input file, or of one member of an archive."""

    stream: Stream
    is_verbatim: bool  # The file's own bytes, so that any range of it can be read alone.


def _encoding_of(head: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 encoding that the first bytes show, or None."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.8 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return None


def _recoded(stream: Stream, encoding: str) -> Stream:
    """Return a stream of the same text in UTF-8."""
    decoder = codecs.getincrementaldecoder(encoding)()

    def read(size: int) -> bytes:
        try:
            while chunk := stream.read(size):
                if text := decoder.decode(chunk):
                    return text.encode()
            return decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            cause = f"the file is truncated, or is not {encoding} text ({error})"
            raise InputError(f"{stream.name}: {cause}; download it again, or see --encoding.") from None

    return Stream(stream.name, read)


def _as_text(stream: Stream, encoding: str | None, is_verbatim: bool) -> Text:
    """Return an unpacked stream as UTF-8 text with line feeds. A JSON array becomes JSON lines."""
    if encoding := _encoding_of(stream.peek(_HEAD)) or encoding:
        stream, is_verbatim = _recoded(stream, encoding), False
    head = stream.peek(16 * _HEAD)
    if json_arrays.is_array(head):
        document = stream.read_document("the JSON array", "write one record on each line (JSON lines)")
        return Text(Stream(stream.name, io.BytesIO(json_arrays.as_lines(stream.name, document)).read), False)
    if head.count(b"\r") > 4 * head.count(b"\n") and b"\r\n" not in head:  # Line ends of classic Mac OS.
        return Text(Stream(stream.name, lambda size: stream.read(size).replace(b"\r", b"\n")), False)
    return Text(stream, is_verbatim)


def _zip_members(name: str, file: IO[bytes] | None) -> Iterator[Stream]:
    """Yield a stream for each data file in a zip archive, in order of name.

    `file` is None if the zip is itself compressed or inside an archive, which is an error. So is an Office document, or
    a zip that is damaged or has a password.
    """
    if file is None:
        raise InputError(f"{name}: a zip file inside another archive cannot be read; unpack the outer one.")
    try:
        with _undamaged(name), zipfile.ZipFile(file) as archive:
            if "[Content_Types].xml" in archive.namelist():
                raise InputError(f"{name}: this is an Office document; save the table as CSV.")
            for member in sorted(archive.infolist(), key=lambda member: member.filename):
                if not member.is_dir() and not is_side_file(member.filename):
                    yield Stream(f"{name}/{member.filename}", archive.open(member).read)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:  # A password, an unknown method, or a broken index.
        raise InputError(f"{name}: the zip file cannot be read ({error}); unpack it first.") from None


def _tar_members(stream: Stream) -> Iterator[Stream]:
    """Yield a stream for each data file in a tar archive, and then check that the archive is whole."""
    with _undamaged(stream.name), tarfile.open(fileobj=stream, mode="r|", bufsize=1 << 16) as archive:
        for member in archive:
            if member.isfile() and not is_side_file(member.name) and (file := archive.extractfile(member)):
                yield Stream(f"{stream.name}/{member.name.removeprefix('./')}", file.read)
        if archive.fileobj.tell() < archive.offset + tarfile.BLOCKSIZE:
            raise EOFError("the archive has no end mark")
    while stream.read(1 << 20):  # The checksum of a compressed tar comes last.
        pass


def _unwrap(stream: Stream, file: IO[bytes] | None, encoding: str | None, depth: int) -> Iterator[Text]:
    """Yield the texts inside any layers of compression and archives. `file` is the stream's own, if it can seek."""
    if depth > DEEPEST_WRAPPING:
        raise InputError(f"{stream.name}: more than {DEEPEST_WRAPPING} layers of compression; unpack it first.")
    head = stream.peek(_HEAD)
    decompress = next((opener for magic, opener in _DECOMPRESSORS.items() if re.match(magic, head)), None)
    inner: Iterator[Stream]
    if decompress:
        inner = iter([Stream(stream.name, decompress(stream).read)])
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        inner = _zip_members(stream.name, file)
    elif head[257:263] in (b"ustar\x00", b"ustar ") and b"\x00" in head[:257]:
        inner = _tar_members(stream)
    elif _is_parquet(head):
        raise InputError(f"{stream.name}: Parquet cannot be read inside an archive; unpack it first.")
    else:
        yield _as_text(stream, encoding, is_verbatim=depth == 0)
        return
    is_empty = True
    for member in inner:
        is_empty = False
        yield from _unwrap(member, None, encoding, depth + 1)
    if is_empty:
        raise InputError(f"{stream.name}: the archive holds no data file.")


def texts(name: str, file: IO[bytes], encoding: str | None) -> Iterator[Text]:
    """Decompress and unpack `file`, and yield each data file in it as a stream of UTF-8 text.

    A plain file gives one text, and a JSON array becomes JSON lines. `encoding` applies unless the first bytes show
    UTF-16 or UTF-32. Finish reading each text before asking for the next.
    """
    return _unwrap(Stream(name, file.read), file, encoding, 0)
