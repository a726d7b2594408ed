"""Decodes text files as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from charset_normalizer import from_bytes

from twin.validation import InputError

WORKBOOK_MARKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_COMMENT = re.compile(r"""(?:[^"'#]|"[^"]*"|'[^']*')*#""")


def unicode_encoding(head: bytes) -> str:
    """Return the Unicode encoding that a file's first bytes show, by default UTF-8."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[1:8:2] == b"\0" * 4:
        return "utf-16-le"
    return "utf-16-be" if head[0:8:2] == b"\0" * 4 else "utf-8-sig"


def declared_encoding(head: bytes) -> str:
    """Return the code page that a file's XML declaration names, or else its Unicode encoding."""
    if found := re.match(rb"<\?xml[^>]*encoding=.((?:iso|windows|cp|shift|euc|gb|big)[\w-]+)", head, re.IGNORECASE):
        with suppress(LookupError):
            return codecs.lookup(found[1].decode()).name
    return unicode_encoding(head)


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(limit_mb * 2**20 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(raw) > limit_mb * 2**20:
        raise InputError(f"{path}: is over the limit of {limit_mb} MB; split it, or check that it is the right file")
    return raw


def read_text(path: Path, limit_mb: int) -> str:
    return decoded(path, read_bytes(path, limit_mb))


def decoded(path: Path, raw: bytes, warn: Callable[[str], None] | None = None) -> str:
    """Return a file's bytes as text, with every line end as a line feed.

    A code page is guessed only if there is a way to `warn` of it. Otherwise only # comments may be garbled.
    """
    if raw.startswith(WORKBOOK_MARKS):
        raise InputError(f"{path}: is a workbook or an archive, not text; save it as plain text")
    try:
        text = raw.decode(unicode_encoding(raw))
    except UnicodeDecodeError as error:
        sample = raw[max(0, error.start - 2**16) : error.start + 2**16]
        encoding = _likely_encoding(sample) if warn and error.encoding == "utf-8" else unicode_encoding(raw)
        text = raw.decode(encoding, errors="replace")
        if warn:
            warn(f"The file is not clean UTF-8 and was read as {encoding}. If names look garbled, save it as UTF-8.")
        for number, line in enumerate([] if warn else text.splitlines(), 1):
            before, garbled, _ = line.partition("\ufffd")
            if garbled and not _COMMENT.match(before):
                raise InputError(f"{path}: line {number}: is not UTF-8; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _likely_encoding(raw: bytes) -> str:
    non_ascii = sum(byte > 127 for byte in raw)
    if raw.decode(errors="replace").count("\ufffd") < non_ascii / 5:
        return "utf-8-sig"  # with a stray byte or two
    # A few letters cannot tell code pages apart, and Western Windows is the commonest.
    guess = from_bytes(raw).best() if non_ascii > len(raw) / 20 else None
    return guess.encoding if guess else "cp1252"


def words(text: str) -> str:
    """Return a text as plain lower-case words: `CuttingSpeed (m/min)` gives `cutting speed m min`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:200]).replace('"', " in ").replace("⌀", "ø")
    text = unicodedata.normalize("NFKD", text.casefold()).replace("\u03bc", "u")
    return " ".join(re.findall(r"[^\W_]+", "".join(letter for letter in text if not unicodedata.combining(letter))))
