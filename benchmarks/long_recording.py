"""The memory and the time that `locate` takes for an hour of 8-channel audio, and on two workers.

python -m benchmarks.long_recording
"""

import os
import tempfile
import time
import wave
from pathlib import Path

import numpy as np

from benchmarks.directions import towards
from benchmarks.harness import peak_memory, running_ray
from mvalse_dist import Directions, locate
from mvalse_dist.location.positions import ring

_RATE, _SECONDS = 48_000, 3600
_OVERLAP = 2000  # delays wrap round in a transform, and an hour would show that as a source
_POSITIONS = ring(8, 0.1)
_ANGLES = np.array([(70.0, 25.0), (200.0, 40.0)])


def write(path: Path) -> None:
    """Two white sources, each as strong as the noise, in 16 bits."""
    rng = np.random.default_rng(0)
    leads = _POSITIONS @ towards(_ANGLES).T / 343
    turns = np.exp(2j * np.pi * leads[..., None] * np.fft.rfftfreq(_RATE + _OVERLAP, 1 / _RATE))
    sources = rng.normal(size=(2, _OVERLAP))
    with wave.open(str(path), "wb") as file:
        file.setparams((8, 2, _RATE, 0, "NONE", ""))
        for _ in range(_SECONDS):
            sources = np.hstack((sources[:, -_OVERLAP:], rng.normal(size=(2, _RATE))))
            sound = np.fft.irfft((turns * np.fft.rfft(sources)).sum(axis=1))
            sound = sound[:, _OVERLAP // 2 : -_OVERLAP // 2]
            sound += rng.standard_normal(sound.shape, np.float32)
            file.writeframesraw((2000 * sound.T).astype("<i2").tobytes())


def run(path: Path, workers: int) -> Directions:
    start = time.perf_counter()
    with peak_memory() as peaks:
        found = locate(path, _POSITIONS, band=(300, 4000), speed=343, workers=workers)
    own = peaks.pop(os.getpid())[1]
    other = max((peak for name, peak in peaks.values() if name.startswith("ray::")), default=0)
    print(f"{workers} workers: {time.perf_counter() - start:.0f} s, ", end="")
    print(f"{own / 1e6:.0f} MB here, at most {other / 1e6:.0f} MB in a worker", flush=True)
    return found


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hour.wav")
        write(path)
        print(f"{path.stat().st_size / 1e9:.1f} GB")
        here = run(path, 0)
        with running_ray(2):
            there = run(path, 2)
    print(here)
    print("the same on two workers:", there.to_dict() | {"workers": 0} == here.to_dict())


if __name__ == "__main__":
    main()
