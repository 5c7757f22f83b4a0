"""National Instruments' TDMS files, streamed through npTDMS."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.extras import import_extra
from mvalse_dist.model.units import seconds_in
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.clock import find_clock
from mvalse_dist.sources.files import File
from mvalse_dist.sources.options import Options, listed, spell
from mvalse_dist.sources.recording import Recording, choose_channels, timed
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.tables.axis import Axis, find_axis
from mvalse_dist.sources.tables.column import HEAD_ROWS, column_of


class TdmsSource(Sliceable):
    """Some channels of one group, scaled as the file says, as channels × instants."""

    def __init__(self, file: File, group: str, channels: Sequence[Any]) -> None:
        self.file, self.group, self.label = file, group, file.name
        self.names = [channel.name for channel in channels]
        self.n_sensors, self.n_snapshots = len(channels), len(channels[0])
        self.dtype = np.result_type(*(channel.dtype for channel in channels))
        self.sample_rate = _rate(channels[0])

    def blocks(self) -> Iterator[Block]:
        with _opened(self.file) as content:
            channels = [content[self.group][name] for name in self.names]
            for start, stop in self.spans():
                rows = [channel.read_data(start, stop - start) for channel in channels]
                yield Block(np.stack(rows), self.label, start)


def open_tdms(file: File, options: Options) -> Recording:
    """The channels of the group that `variable` names, or of the only one that has any."""
    options.refuse_others(("variable", "time"), "a TDMS file")
    with _opened(file) as content:
        groups = [group.name for group in content.groups() if _holds_numbers(group)]
        group = content[options.choose(groups, f"the groups of {file.name} that hold numbers are")]
        channels = {channel.name: channel for channel in group.channels() if len(channel)}
        axis = _axis(channels, options, file.name)
        times = [channels.pop(name) for name in axis.names] if axis else []
        names = [name for name, channel in channels.items() if channel.dtype.kind in "iufc"]
        if options.channels:
            names = [names[row] for row in choose_channels(names, options.channels, file.name)]
        chosen = [channels[name] for name in names]
        if len({(len(channel), _rate(channel)) for channel in chosen}) != 1 or any(
            len(time) != len(chosen[0]) for time in times
        ):
            raise InputError(
                f"the channels of {file.name}, {listed(names)}, differ in length or in sample "
                f"rate; choose with {spell('channels', 'NAMES')}"
            )
        source = TdmsSource(file, group.name, chosen).noting(f"channels read: {listed(names)}")
        recording = Recording(source, names=names, chosen=True)
        if not axis or options.time is False:
            return recording
        found = axis.times([time[:] for time in times], file.name)
    return timed(recording, find_clock(found, options.sample_rate, None, file.name), options)


def _holds_numbers(group: Any) -> bool:
    return any(len(channel) > 1 and channel.dtype.kind in "iufc" for channel in group.channels())


def _axis(channels: dict[str, Any], options: Options, label: str) -> Axis | None:
    """A channel of times, if there is one beside the others."""
    columns = [
        column_of(name, channel.read_data(0, HEAD_ROWS), channel.properties.get("unit_string", ""))
        for name, channel in channels.items()
    ]
    axis = find_axis(columns, True, options, label)
    return axis if axis and axis.role == "time" and len(axis.names) < len(channels) else None


def _rate(channel: Any) -> float | None:
    step = channel.properties.get("wf_increment", 0)
    unit = seconds_in(channel.properties.get("wf_xunit_string") or "s")
    return float(f"{1 / (step * unit):.14g}") if step > 0 and unit else None


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    nptdms = import_extra("nptdms", "tdms", f"{file.name}, a TDMS file,")
    with file.reading("TDMS"), file.open() as stream:
        yield nptdms.TdmsFile.open(stream)
