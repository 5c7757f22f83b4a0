"""WAV recordings of integer or floating-point samples, at any length."""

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


def open_wav(file: File, options: Options) -> Recording:
    """The channels of a WAV file, scaled to ±1.

    SciPy's reader would load 24-bit and remote files whole, so only the header is parsed here.
    """
    options.refuse_others(("samples",), "a WAV file")
    with file.reading("WAV"), file.open() as stream:
        description, size = _find_samples(stream, file.size)
        offset = stream.tell()
        tag, channels, rate, _, frame = struct.unpack_from("<HHIIH", description)
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from("<H", description, 24)
        if tag not in (_PCM, _FLOAT):
            raise InputError(f"{file.name} is compressed (format {tag:#x}); save it as PCM")
        stored = _stored(tag, frame // channels)
    notes = []
    if size > file.size - offset:
        size = (file.size - offset) // frame * frame
        notes.append(doubt(f"{file.name} is shorter than its header says; it is read to its end"))
    paired = options.samples == "interleaved"
    if paired:
        channels = count_pairs(channels, stored, file.name)
    elif channels == 2 and not options.samples:
        notes.append(f"if the two channels are I and Q, say {spell('samples', 'interleaved')}")
    source = recording(file, offset, size, channels, Encoding(stored, paired, full_scale=True))
    return Recording(source.replace(sample_rate=float(rate) or None).noting(*notes))


def _find_samples(stream: Any, file_size: int) -> tuple[bytes, int]:
    """Move to the first sample; return the format chunk, and the size of the samples."""
    start = stream.read(12)
    if start[:4] not in (b"RIFF", b"RF64") or start[8:] != b"WAVE":
        raise ValueError("it does not start as a RIFF or RF64 WAVE file does")
    chunks: dict[bytes, bytes] = {}
    while len(header := stream.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        if name == b"data" and b"fmt " in chunks:
            if b"ds64" in chunks:
                (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            elif size == _UNKNOWN_SIZE:  # written to a pipe
                size = file_size - stream.tell()
            return chunks[b"fmt "], size
        following = stream.tell() + size + size % 2
        chunks[name] = stream.read(min(size, 64))
        stream.seek(min(following, file_size))
    raise ValueError("it has no samples after a format chunk")


def _stored(tag: int, size: int) -> np.dtype[Any]:
    if tag == _FLOAT:
        return np.dtype(f"<f{size}")
    return INT24 if size == 3 else np.dtype("u1" if size == 1 else f"<i{size}")
