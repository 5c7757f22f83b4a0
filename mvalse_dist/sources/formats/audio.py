"""FLAC, AIFF and other lossless sound files, streamed through soundfile."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.extras import import_extra
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.encoding import Encoding, count_pairs
from mvalse_dist.sources.files import File
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.recording import Recording
from mvalse_dist.sources.sliceable import Sliceable

_UNKNOWN_LENGTH = 2**62


class SoundSource(Sliceable):
    """Channels × instants, scaled to ±1."""

    def __init__(self, file: File, paired: bool) -> None:
        self.file, self.label = file, file.name
        with _opened(file) as sound:
            wide = sound.subtype in ("PCM_32", "DOUBLE")
            self.encoding = Encoding(np.dtype(float if wide else np.float32), paired)
            self.n_sensors, self.n_snapshots = sound.channels, sound.frames
            self.sample_rate, self.dtype = float(sound.samplerate), self.encoding.dtype
            self.quantum = 2.0**-15 if sound.subtype == "PCM_16" else None
        if paired:
            self.n_sensors = count_pairs(self.n_sensors, self.encoding.stored, file.name)

    def blocks(self) -> Iterator[Block]:
        with _opened(self.file) as sound:
            if self.first:
                sound.seek(self.first)
            for start, stop in self.spans():
                frames = sound.read(stop - start, self.encoding.stored.name, always_2d=True)
                if len(frames) < stop - start:
                    raise EOFError("it ends early")
                yield Block(self.encoding.decode(frames).T, self.label, start)


def open_audio(file: File, options: Options) -> Recording:
    """The channels of a sound file."""
    options.refuse_others(("samples",), "a sound file")
    source = SoundSource(file, options.samples == "interleaved")
    if not 0 < source.n_snapshots < _UNKNOWN_LENGTH:
        raise InputError(
            f"{file.name} is empty, or was streamed and does not state its length; "
            "convert it: ffmpeg -i FILE out.wav"
        )
    return Recording(source)


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    soundfile = import_extra("soundfile", "audio", f"{file.name}, a sound file,")
    with file.reading("sound"), file.open() as stream, soundfile.SoundFile(stream, "r") as sound:
        yield sound
