"""WAV recordings of integer or floating-point samples, at any length."""

import re
import struct
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.encoding import INT24, Encoding, count_pairs
from mvalse_dist.sources.files import File
from mvalse_dist.sources.formats.raw import recording
from mvalse_dist.sources.options import Options, doubt, spell
from mvalse_dist.sources.recording import Recording

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFF_FFFF
_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_CHUNK = re.compile(rb"\0?(\w{3}[\w ]|ID3|TAG)")


def open_wav(file: File, options: Options) -> Recording:
    """The channels of a WAV file, scaled to ±1.

    SciPy's reader would load 24-bit and remote files whole, so only the header is parsed here.
    """
    options.refuse_others(("samples",), "a WAV file")
    with file.reading("WAV"), file.open() as stream:
        order, description, size = _find_samples(stream, file.size)
        offset = stream.tell()
        tag, channels, rate, _, frame = struct.unpack_from(f"{order}HHIIH", description)
        if tag == _EXTENSIBLE:  # its identifier starts with the tag, in 32 bits
            (tag,) = struct.unpack_from(f"{order}I", description, 24)
        if tag not in (_PCM, _FLOAT):
            raise InputError(
                f"{file.name} is compressed (format {tag:#x}); save it as PCM, or try "
                f"{spell('format', 'audio')}"
            )
        stored = _stored(tag, frame // channels, order)
        size, notes = _settled_size(stream, size, frame, file)
    paired = options.samples == "interleaved"
    if paired:
        channels = count_pairs(channels, stored, file.name)
    elif channels == 2 and not options.samples:
        notes.append(f"if the two channels are I and Q, say {spell('samples', 'interleaved')}")
    source = recording(file, offset, size, channels, Encoding(stored, paired, full_scale=True))
    return Recording(source.replace(sample_rate=float(rate) or None).noting(*notes))


def _find_samples(stream: Any, file_size: int) -> tuple[str, bytes, int | None]:
    """Move to the first sample; return the byte order, the format chunk and the samples' size."""
    start = stream.read(12)
    if start[:4] not in _BYTE_ORDERS or start[8:] != b"WAVE":
        raise ValueError("it does not start as a RIFF, RIFX or RF64 WAVE file does")
    order = _BYTE_ORDERS[start[:4]]
    chunks: dict[bytes, bytes] = {}
    while len(header := stream.read(8)) == 8:
        name, size = struct.unpack(f"{order}4sI", header)
        if name == b"data" and b"fmt " in chunks:
            if b"ds64" in chunks:
                return order, chunks[b"fmt "], struct.unpack_from("<Q", chunks[b"ds64"], 8)[0]
            return order, chunks[b"fmt "], None if size == _UNKNOWN_SIZE else size
        following = stream.tell() + size + size % 2
        chunks[name] = stream.read(min(size, 64))
        stream.seek(min(following, file_size))
    raise ValueError("it has no samples after a format chunk")


def _settled_size(stream: Any, size: int | None, frame: int, file: File) -> tuple[int, list[str]]:
    """The bytes of whole frames, where a recorder was stopped or wrote to a pipe."""
    offset = stream.tell()
    held = (file.size - offset) // frame * frame
    if size is None:
        return held, []
    if size > file.size - offset:
        return held, [doubt(f"{file.name} is shorter than its header says; it is read to its end")]
    stream.seek(offset + size)
    if held - size < max(frame, 8) or _CHUNK.match(stream.read(5)):
        return size, []
    if not size:
        return held, [doubt(f"the header of {file.name} was never finished; it is read to its end")]
    note = f"{file.name} has {held - size:,} bytes more than its header says, which are left out"
    return size, [doubt(note)]


def _stored(tag: int, size: int, order: str) -> np.dtype[Any]:
    if tag == _FLOAT:
        return np.dtype(f"{order}f{size}")
    return INT24[order] if size == 3 else np.dtype("u1" if size == 1 else f"{order}i{size}")
