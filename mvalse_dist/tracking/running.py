"""Fitting every stretch, here or on Ray, unless a checkpoint has its lines already."""

import io
import json
import zipfile
import zlib
from collections.abc import Generator, Sequence
from contextlib import closing
from os import PathLike

import numpy as np

from mvalse_dist.errors import warn
from mvalse_dist.many import on_all_cores
from mvalse_dist.progress import progress_bar
from mvalse_dist.sums.checkpoints import fingerprint, open_checkpoint
from mvalse_dist.tracking.windows import Fitter, Outcome, Stretch
from mvalse_dist.workers.pool import passes

FORMAT, VERSION = "mvalse_dist.windows", 1
_ARRAYS = "columns", "waterfall"


def outcomes(
    fitter: Fitter,
    stretches: Sequence[Stretch],
    workers: int,
    checkpoint: str | PathLike[str] | None,
    progress: bool | None,
) -> Generator[tuple[int, Outcome], None, None]:
    """The index and the outcome of each stretch, in any order."""
    if checkpoint is None:
        yield from _fitted(fitter, stretches, workers, progress)
        return
    folder = open_checkpoint(checkpoint)
    kept, missing = set(folder.names()), []
    for index, stretch in enumerate(stretches):
        name = _name(fitter, stretch)
        if name in kept and (outcome := _decode((folder / name).read())):
            yield index, outcome
            continue
        if name in kept:
            warn(f"{folder / name} in the checkpoint is damaged, so its windows are fitted again")
        missing.append((index, name))
    with closing(_fitted(fitter, [stretches[i] for i, _ in missing], workers, progress)) as done:
        for turn, outcome in done:
            index, name = missing[turn]
            (folder / name).write(_encode(outcome), overwrite=True)
            yield index, outcome


def _fitted(
    fitter: Fitter, stretches: Sequence[Stretch], workers: int, progress: bool | None
) -> Generator[tuple[int, Outcome], None, None]:
    if workers or any(stretch.in_ray for stretch in stretches[:1]):
        yield from passes(fitter, stretches, workers, progress)
        return
    total = sum(stretch.n_snapshots or 0 for stretch in stretches)
    with (
        progress_bar(total, progress, "tracking") as advance,
        closing(on_all_cores(fitter, stretches, len(stretches))) as done,
    ):
        for index, outcome in enumerate(done):
            advance(stretches[index].n_snapshots or 0)
            yield index, outcome


def _name(fitter: Fitter, stretch: Stretch) -> str:
    """A hash of all that decides the outcome, so that no entry can go stale."""
    data, options = stretch.data.data, stretch.data.options
    cuts = options and (options.segment, options.frequency, options.transpose, data.snapshot)
    decisive = FORMAT, VERSION, fitter, stretch.first, stretch.starts, data.samples, data.runs, cuts
    return f"{fingerprint(decisive, stretch.label)}.lines"


def _encode(outcome: Outcome) -> bytes:
    """A .npz file, whose checksums tell of damage."""
    arrays = {f"{kind}.{name}": each for kind in _ARRAYS for name, each in outcome[kind].items()}
    words = json.dumps(outcome | {kind: {} for kind in _ARRAYS}).encode()
    np.savez_compressed(stream := io.BytesIO(), words=np.frombuffer(words, np.uint8), **arrays)
    return stream.getvalue()


def _decode(content: bytes) -> Outcome | None:
    try:
        arrays = dict(np.load(io.BytesIO(content)))
        outcome: Outcome = json.loads(arrays.pop("words").tobytes())
        for key, values in arrays.items():
            kind, name = key.split(".")
            outcome[kind][name] = values
    except (ValueError, KeyError, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return None
    return outcome
