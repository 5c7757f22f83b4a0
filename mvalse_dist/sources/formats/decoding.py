"""The one place where the bytes of a text file become text."""

import codecs

from mvalse_dist.errors import InputError
from mvalse_dist.sources.options import spell

# UTF-32's little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None, label: str) -> str:
    """Text in the given encoding, or the one that the bytes show."""
    try:
        text = content.decode(encoding or _marked(content))
    except LookupError:
        raise InputError(f"encoding (--encoding) {encoding!r} is not known") from None
    except UnicodeError as error:
        if encoding or _marked(content) != "utf-8":
            raise InputError(
                f"{label} cannot be decoded ({error}); give {spell('encoding', 'NAME')}"
            ) from None
        # Every legacy code page has the same digits, so a wrong guess can only garble a name.
        text = content.decode("cp1252", "replace")
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise InputError(
            f"{label} is not text. For raw samples, give their type with {spell('dtype', 'TYPE')}"
        )
    return text.replace("\ufeff", "")


def _marked(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without its mark: every other byte of a digit is zero.
    start = content[:4096]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > len(start) / 4 > 10 * start[others::2].count(0):
            return encoding
    return "utf-8"
