"""Seismometers' miniSEED files, through pymseed."""

from functools import reduce
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.extras import import_extra
from mvalse_dist.model.arrays import Real
from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.files import File
from mvalse_dist.sources.options import Options, doubt, listed, spell
from mvalse_dist.sources.recording import Recording, choose_channels
from mvalse_dist.sources.runs import Runs

_RATE_TOLERANCE = 1e-4  # within which libmseed joins records
_NOTABLE_SHIFT = 0.05


def open_mseed(file: File, options: Options) -> Recording:
    """The traces of a file as channels, in counts, at the instants that all of them have."""
    options.refuse_others((), "a miniSEED file")
    pymseed = import_extra("pymseed", "mseed", f"{file.name}, a miniSEED file,")
    with file.reading("miniSEED"), file.open() as stream:
        content = pymseed.MS3TraceList.from_buffer(stream.read(), unpack_data=True)
        traces = {
            ".".join(pymseed.sourceid2nslc(trace.sourceid)): segments
            for trace in content
            if (segments := [each for each in trace if each.samprate > 0 and each.numsamples])
        }
        names = list(traces)
        if not names:
            raise InputError(f"{file.name} is empty: it has no samples")
        if options.channels:
            names = [names[row] for row in choose_channels(names, options.channels, file.name)]
        return _aligned({name: traces[name] for name in names}, file.name)


def _aligned(traces: dict[str, list[Any]], label: str) -> Recording:
    segments = [segment for trace in traces.values() for segment in trace]
    rate, start = segments[0].samprate, min(segment.starttime for segment in segments)
    choose = f"choose among {listed(list(traces))} with {spell('channels', 'NAMES')}"
    if any(abs(segment.samprate / rate - 1) > _RATE_TOLERANCE for segment in segments):
        raise InputError(f"the traces of {label} differ in sample rate; {choose}")

    def place(segment: Any) -> float:
        return float((segment.starttime - start) * 1e-9 * rate)

    def positions(trace: list[Any]) -> Real:
        return np.concatenate([round(place(each)) + np.arange(each.numsamples) for each in trace])

    held = [np.unique(positions(trace), return_index=True) for trace in traces.values()]
    shared = reduce(np.intersect1d, [places for places, _ in held])
    if len(shared) < 2:
        raise InputError(f"the traces of {label} have no time in common; {choose}")
    rows = [
        np.concatenate([each.np_datasamples for each in trace])[index[places.searchsorted(shared)]]
        for trace, (places, index) in zip(traces.values(), held, strict=True)
    ]
    notes = [f"channels read: {listed(list(traces))}"]
    if left := sum(segment.numsamples for segment in segments) - len(rows) * len(shared):
        notes.append(
            f"{left:,} samples overlap others or are not in every channel, and are left out"
        )
    if (shift := max(abs(place(each) - round(place(each))) for each in segments)) > _NOTABLE_SHIFT:
        notes.append(
            doubt(f"the traces of {label} are moved up to {shift:.2g} steps onto one grid")
        )
    runs = Runs.of(shared - shared[0])
    source = ArraySource(np.stack(rows), label).replace(sample_rate=float(rate)).noting(*notes)
    return Recording(
        source, runs if len(runs.places) > 1 else None, names=list(traces), chosen=True
    )
