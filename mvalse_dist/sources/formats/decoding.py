"""The one place where the bytes of a text file become text."""

import codecs
import io
from collections.abc import Iterator
from typing import Any

from mvalse_dist.errors import InputError
from mvalse_dist.sources.formats.foreign import refuse_foreign
from mvalse_dist.sources.options import spell

_PIECE_BYTES = 2**18


def decode(stream: Any, encoding: str | None, label: str) -> Iterator[str]:
    """Text in the given encoding, or the one that the bytes show, in pieces of whole lines.

    Every line ends in a line feed.
    """
    content = stream.read(_PIECE_BYTES)
    if b"\0" in content:
        refuse_foreign(label, "", content)
    try:
        decoder = io.IncrementalNewlineDecoder(_decoder(content, encoding), translate=True)
        pending: list[str] = []
        while content:
            lines, end, rest = decoder.decode(content).rpartition("\n")
            if end:
                yield _checked("".join([*pending, lines, end]), label)
                pending = []
            pending.append(rest)
            content = stream.read(_PIECE_BYTES)
        # Without padding, and the end-of-file mark of DOS.
        if rest := ("".join(pending) + decoder.decode(b"", final=True)).rstrip("\0\x1a\n"):
            yield _checked(rest + "\n", label)
    except UnicodeError as error:
        raise InputError(
            f"{label} cannot be decoded ({error}); give {spell('encoding', 'NAME')}"
        ) from None


def _decoder(start: bytes, encoding: str | None) -> codecs.IncrementalDecoder:
    try:
        make = codecs.getincrementaldecoder(encoding or _marked(start))
    except LookupError:
        raise InputError(f"encoding (--encoding) {encoding!r} is not known") from None
    if encoding or _marked(start) != "utf-8":
        return make()
    try:
        make().decode(start)
    except UnicodeError:
        # Every legacy code page has the same digits, so a wrong guess can only garble a name.
        make = codecs.getincrementaldecoder("cp1252")
    return make("replace")


def _checked(text: str, label: str) -> str:
    if "\0" in text:
        raise InputError(
            f"{label} is not text. For raw samples, give their type with {spell('dtype', 'TYPE')}"
        )
    return text.replace("\ufeff", "")


def _marked(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"  # first, since its little-endian mark starts with UTF-16's
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # UTF-16 without its mark: every other byte of a digit is zero.
    start = content[:4096]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > len(start) / 4 > 10 * start[others::2].count(0):
            return encoding
    return "utf-8"
