"""SigMF recordings and archives. The sigmf package finds the samples; they are read in blocks."""

import json
import math
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.extras import import_extra
from mvalse_dist.limits import MAX_SENSORS
from mvalse_dist.sources.files import File, local_file
from mvalse_dist.sources.formats.decoding import decode
from mvalse_dist.sources.formats.raw import parse_datatype, recording
from mvalse_dist.sources.options import Options, doubt
from mvalse_dist.sources.recording import Recording
from mvalse_dist.sources.runs import Runs
from mvalse_dist.sources.tables.dates import is_date, parse_times

# Hashing reads the whole recording in one process, which would cost more than the fit.
_MAX_HASHED_BYTES = 2**28
_DATE_PRECISION = 1e-3


def open_sigmf(file: File, options: Options) -> Recording:
    """The channels of a recording, given its metadata, its data or its archive."""
    options.refuse_others(("encoding",), "a SigMF recording")
    if file.filesystem is not None:
        raise InputError(f"{file.name}: SigMF is read from local files only; copy it here first")
    if file.suffix == ".sigmf-data":
        file = local_file(file.path[: -len("data")] + "meta")
    with file.reading("SigMF"):
        content, data = _open(file, options)
        about, captures = content.get_global_info(), content.get_captures()
        if any(capture.get("core:header_bytes") for capture in captures[1:]):
            raise InputError(f"{file.name} has headers between its captures, which are not read")
        centres = {float(each["core:frequency"]) for each in captures if each.get("core:frequency")}
        notes = [f"frequencies are offsets from the centre, {each:,.0f} Hz" for each in centres]
        if len(centres) > 1:
            notes = [doubt(f"{file.name} was retuned between its captures, which are read as one")]
        if "core:sha512" in about and data.size > _MAX_HASHED_BYTES:
            notes.append("the recording's checksum is not verified at this size")
        size = content.data_size_bytes or (
            data.size - content.data_offset - about.get("core:trailing_bytes", 0)
        )
        encoding = parse_datatype(about["core:datatype"])
        assert encoding is not None
        # The package passes over a header only in a dataset of another name.
        named = "core:dataset" in about or not captures
        header = 0 if named else captures[0].get("core:header_bytes", 0)
        offset, rate = content.data_offset + header, about.get("core:sample_rate")
        source = recording(data, offset, size - header, content.num_channels, encoding)
        runs = _runs(captures, about.get("core:offset", 0), source.n_snapshots, file.name)
        notes += [] if runs or not rate else _pauses(captures, rate, file.name)
    source = source.replace(sample_rate=rate, centre=min(centres, default=None))
    return Recording(source.noting(*notes), runs)


def _open(file: File, options: Options) -> tuple[Any, File]:
    sigmf = import_extra("sigmf", "sigmf", f"{file.name}, a SigMF recording,").sigmffile
    if file.suffix == ".sigmf":
        content = sigmf.fromarchive(file.path, skip_checksum=file.size > _MAX_HASHED_BYTES)
        _check_global(content.get_global_info(), file.name)
        return content, file
    with file.open() as stream:
        metadata = json.loads("".join(decode(stream, options.encoding, file.name)))
    _check_global(metadata.get("global") if isinstance(metadata, dict) else None, file.name)
    metadata["global"]["core:num_channels"] = int(metadata["global"].get("core:num_channels", 1))
    path = sigmf.get_dataset_filename_from_metadata(file.path, metadata)
    data = local_file(path or file.path.rpartition(".")[0] + ".sigmf-data")
    if not data.size:
        raise InputError(f"{data.name} is empty: it has no samples")
    metadata = {"captures": [], "annotations": [], **metadata}
    verify = "core:sha512" in metadata["global"] and data.size <= _MAX_HASHED_BYTES
    return sigmf.SigMFFile(metadata, data.path, skip_checksum=not verify), data


def _check_global(about: Any, label: str) -> None:
    """Check the fields that we use; the others need not be valid for the samples to be read."""
    if not isinstance(about, dict):
        raise InputError(f"{label} has no 'global' object, which SigMF requires")
    datatype, rate = about.get("core:datatype"), about.get("core:sample_rate", 1)
    channels = about.get("core:num_channels", 1)
    for name, value, valid, expected in (
        ("datatype", datatype, parse_datatype(datatype), "a type such as cf32_le"),
        ("sample_rate", rate, type(rate) in (int, float) and 0 < rate < math.inf, "a number > 0"),
        ("num_channels", channels, channels in range(1, MAX_SENSORS + 1), "a whole number > 0"),
    ):
        if not valid:
            raise InputError(f"core:{name} in {label} must be {expected}, not {value!r}")


def _runs(captures: list[dict[str, Any]], first: int, count: int, label: str) -> Runs | None:
    """The gaps that core:global_index states: it also counts the samples that were lost."""
    lost: dict[int, int] = {}
    for capture in captures:
        start = capture.get("core:sample_start", 0)
        if ("core:global_index" in capture or not lost) and start - first < count:
            lost[max(start - first, 0)] = int(capture.get("core:global_index", start) - start)
    starts, shifts = np.array(sorted(lost.items()), int).reshape(-1, 2).T
    if (np.diff(shifts) < 0).any():
        raise InputError(f"core:global_index in {label} runs backwards, so its captures overlap")
    if not len(jumps := np.flatnonzero(np.diff(shifts)) + 1):
        return None
    starts = np.r_[0, starts[jumps]]
    return Runs(starts + np.r_[0, shifts[jumps] - shifts[0]], np.diff(starts, append=count))


def _pauses(captures: list[dict[str, Any]], rate: float, label: str) -> list[str]:
    """A capture's date shows a pause, but is too coarse to say how many samples it lasted."""
    dated = [capture for capture in captures if is_date(str(capture.get("core:datetime")))]
    if len(dated) < 2:
        return []
    dates = parse_times(np.array([capture["core:datetime"] for capture in dated]))
    steps = np.diff([capture.get("core:sample_start", 0) for capture in dated])
    pause = np.abs(np.diff(dates) / np.timedelta64(1, "s") - steps / rate).max()
    if pause <= max(1 / rate, _DATE_PRECISION):
        return []
    return [doubt(f"the dates in {label} show a pause of {pause:.3g} s, which is read across")]
