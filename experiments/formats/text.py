"""The one place where a user's file becomes text, however it was saved."""

import codecs
import gzip
import re
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path

from meanfield import InputError
from meanfield.internal import warn as warn

Notify = Callable[[str], None]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save the sheet as CSV",
    b"PAR1": "a Parquet file; save it as CSV",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")
# A run of non-ASCII bytes, a byte that Windows-1252 lacks, or UTF-8 mixed in.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|\xc3[\xa1-\xbf]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Path, limit: int, notify: Notify, encoding: str | None = None) -> str:
    """Unzipped, decoded and with plain line ends. `limit` is in bytes, after unzipping."""
    return as_text(str(path), read_bytes(path, limit), notify, encoding)


def as_text(path: str, data: bytes, notify: Notify, encoding: str | None) -> str:
    for signature, what in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path}: this is {what}")
    text = _decode(path, data, notify, encoding)
    if _CONTROL.search(text, 0, 100_000):
        raise InputError(f"{path}: this is not a text file")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    # Joined files carry a byte-order mark in the middle; DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    # An accent typed as a separate mark is the same letter.
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def read_bytes(path: Path, limit: int) -> bytes:
    """`limit` also holds after undoing gzip."""
    try:
        if path.stat().st_size > limit:
            raise too_large(str(path), limit)
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            data = source.read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if len(data) > limit:
        raise too_large(str(path), limit)
    return data


def too_large(source: str, limit: int) -> InputError:
    return InputError(f"{source}: the file is larger than the limit of {limit / 1e6:g} MB")


def _decode(path: str, data: bytes, notify: Notify, encoding: str | None) -> str:
    known = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if not known and max(even, odd) > min(len(data), 2000) / 8:
        known = "utf-16-be" if even > odd else "utf-16-le"
    if not known:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError as error:
            declared = _DECLARED.match(data)
            known = encoding or (declared[1].decode() if declared else None)
            if not known or (not encoding and known.lower().startswith("utf")):
                line = data.count(b"\n", 0, error.start) + 1
                known = _western(data, f"{path}, line {line}", notify)
    try:
        return data.decode(known)
    except (LookupError, TypeError):
        raise InputError(f"{path}: there is no encoding called {known!r}") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: not valid {known}; save it as UTF-8") from None


def _western(data: bytes, place: str, notify: Notify) -> str:
    """Windows-1252 is a fair guess only for scattered accents among ASCII letters."""
    if _NOT_WESTERN.search(data):
        raise InputError(
            f"{place}: not UTF-8, and its code page cannot be told; save the file as UTF-8 "
            "(for a network, --encoding also serves)"
        )
    notify(f"{place}: not UTF-8, so the file was read as Windows-1252")
    return "cp1252"
