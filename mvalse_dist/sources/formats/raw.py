"""Headerless recordings, as software radios write them."""

import re

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.binary import BinarySource
from mvalse_dist.sources.encoding import Encoding
from mvalse_dist.sources.files import File
from mvalse_dist.sources.options import Options, spell
from mvalse_dist.sources.recording import Recording
from mvalse_dist.sources.sliceable import Sliceable

# What GNU Radio, UHD, rtl_sdr and HackRF users call each of SigMF's datatypes.
_ALIASES = {"cfile": "cf32", "fc32": "cf32", "fc64": "cf64"}
_ALIASES |= {f"{kind}{bits}": f"ci{bits}" for kind in ("cs", "sc") for bits in (8, 16)}
_DATATYPE = re.compile(r"([cr])(?:(f)(32|64)|([iu])(8|16|32))(?:_([lb])e)?")


def open_raw(file: File, options: Options) -> Recording:
    """Channels of the type that the user, or else the extension, names."""
    options.refuse_others(("dtype", "samples", "n_channels"), "a raw recording")
    name = options.dtype or file.suffix[1:]
    encoding = parse_datatype(name) or (_numpy_encoding(name) if options.dtype else None)
    if encoding is None:
        problem = f"{name!r} is no sample type" if options.dtype else "it has no header"
        raise InputError(
            f"cannot tell how {file.name} is stored: {problem}. Give a type such as cf32, ci16, "
            f"cu8 or rf32 with {spell('dtype', 'TYPE')}"
        )
    if options.samples:
        encoding = Encoding(encoding.stored, options.samples == "interleaved", full_scale=True)
    source = recording(file, 0, file.size, options.n_channels or 1, encoding)
    kind = "interleaved I and Q" if encoding.paired else "real samples"
    return Recording(source.noting(f"read as {kind}, {encoding.stored}"))


def recording(file: File, offset: int, size: int, channels: int, encoding: Encoding) -> Sliceable:
    """`size` bytes in which the channels take turns, as channels × instants."""
    instants, rest = divmod(size, channels * encoding.size)
    if rest:
        raise InputError(
            f"{file.name} has {size:,} bytes of samples, which is no multiple of "
            f"{channels * encoding.size}: it is cut short, or its sample type is another"
        )
    if instants <= 0:
        raise InputError(f"{file.name} is empty: it has no samples")
    return BinarySource(file, offset, (instants, channels), encoding).transposed()


def parse_datatype(name: object) -> Encoding | None:
    """A datatype as SigMF spells it, such as ci16_le. Without an ending it is little-endian."""
    text = str(name).strip().lower()
    match = _DATATYPE.fullmatch(_ALIASES.get(text, text))
    if not match:
        return None
    order = ">" if match[6] == "b" else "<"
    stored = np.dtype(f"{order}{match[2] or match[4]}{int(match[3] or match[5]) // 8}")
    return Encoding(stored, paired=match[1] == "c", full_scale=True)


def _numpy_encoding(name: str) -> Encoding | None:
    """complex64 and int16 alike mean I and Q in turn."""
    try:
        dtype = np.dtype(name)
    except (TypeError, ValueError):
        return None
    if dtype.kind == "c":
        dtype = np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
    return Encoding(dtype, paired=True, full_scale=True) if dtype.kind in "iuf" else None
