"""The bytes of a file that may be compressed, and the encoding of its text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from epiarchive.core.limits import check_limit
from epiarchive.errors import InputError
from epiarchive.reading.options import Options, flag

CHUNK_BYTES = 1 << 24
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]


@dataclass(frozen=True)
class File:
    """A file on disk, and what messages call it. The two differ for a member of a pack."""

    path: Path
    name: str
    owner: Any = field(default=None, repr=False)  # keeps a temporary folder alive

    def __str__(self) -> str:
        return self.name


@contextmanager
def unpacked(file: File) -> Iterator[IO[bytes]]:
    with file.path.open("rb") as raw, _unpacking(raw, file) as stream:
        yield stream


@contextmanager
def open_text(file: File, encoding: str) -> Iterator[IO[str]]:
    with unpacked(file) as stream:
        try:
            yield io.TextIOWrapper(
                stream, "utf-8-sig" if encoding == "utf-8" else encoding, newline=""
            )
        except UnicodeError:
            raise InputError(f"{file} is not {encoding} text. Give {flag('encoding')}.") from None


def chunks(file: File, limit: str) -> Iterator[bytes]:
    with file.path.open("rb") as raw, _unpacking(raw, file) as stream:
        size = 0
        while chunk := stream.read(CHUNK_BYTES):
            size += len(chunk)
            if stream is not raw:
                # Projected from the part read so far, so that the refusal comes at once.
                projected = size * file.path.stat().st_size // raw.tell()
                check_limit(limit, projected, f"Split {file}, or unpack it yourself.")
            yield chunk


def find_encoding(file: File, options: Options, lines: bool = True) -> tuple[str, str | None]:
    """The encoding, and a caution if it had to be guessed. JSON needs no `lines`."""
    if (given := options.encoding) is not None:
        try:
            "".encode(given)
        except LookupError:
            raise InputError(f"{flag('encoding')}: {given!r} is not a known encoding.") from None
        return given, None
    decoder, line, accents = codecs.getincrementaldecoder("utf-8")(), 1, 0
    for number, chunk in enumerate(chunks(file, "bytes in an unpacked file")):
        if number == 0 and (wide := _wide_encoding(chunk)):
            return wide, None
        if b"\0" in chunk or (
            lines and len(chunk) == CHUNK_BYTES and not re.search(b"[\r\n]", chunk)
        ):
            raise InputError(
                f"{file} is not a table in a known format: it has zero bytes, or a line is too "
                "long. Save it as CSV."
            )
        try:
            accents += len(chunk) - len(decoder.decode(chunk))
        except UnicodeDecodeError as error:
            text = chunk.decode(errors="replace")
            good, bad = len(re.findall(r"[^\0-\x7f\ufffd]", text)), text.count("\ufffd")
            if accents + good > bad:
                line += chunk.count(b"\n", 0, error.start)
                raise InputError(
                    f"{file} is UTF-8, but line {line} has a byte that is not. Retype that line, "
                    f"or give {flag('encoding')}."
                ) from None
            usual = options.usual("encoding")
            return (usual, None) if usual else _code_page(file, chunk)
        line += chunk.count(b"\n")
    return "utf-8", None


@contextmanager
def _unpacking(raw: Any, file: File) -> Iterator[IO[bytes]]:
    start = raw.peek(8)
    opener = next((o for magic, o in _OPENERS.items() if start.startswith(magic)), None)
    try:
        yield raw if opener is None else opener(raw)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{file} is cut short or damaged ({error}). Fetch it again.") from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > len(start[:200]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(file: File, chunk: bytes) -> tuple[str, str]:
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(re.split(rb'[\r\n\t,;"]', chunk[: 1 << 20] + b"\n" + chunk[-(1 << 20) :]))
    words = b" ".join([cell for cell in cells if not cell.isascii()][:2000])
    # Western text has its accents singly among plain letters, and too few for statistics.
    western = not re.search(
        rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xa3\xb3\xb9\xbf]", words
    )
    best = None if western else from_bytes(words, cp_isolation=_CODE_PAGES).best()
    encoding = "cp1252" if best is None else best.encoding
    sample = words.decode(encoding, "replace")[:40]
    return encoding, (
        f"{file} is not UTF-8. Read as {encoding}, it has {sample!r}. "
        f"If that is wrong, give {flag('encoding')}."
    )
