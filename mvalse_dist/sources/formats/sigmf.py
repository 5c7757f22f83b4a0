"""SigMF recordings and archives. The sigmf package finds the samples; they are read in blocks."""

import json
import math
from typing import Any

from mvalse_dist.errors import InputError
from mvalse_dist.extras import import_extra
from mvalse_dist.limits import MAX_SENSORS
from mvalse_dist.sources.files import File, local_file
from mvalse_dist.sources.formats.decoding import decode
from mvalse_dist.sources.formats.raw import parse_datatype, recording
from mvalse_dist.sources.options import Options, doubt
from mvalse_dist.sources.recording import Recording

# Hashing reads the whole recording in one process, which would cost more than the fit.
_MAX_HASHED_BYTES = 2**28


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
        notes = _tuning(captures, file.name)
        if "core:sha512" in about and data.size > _MAX_HASHED_BYTES:
            notes.append("the recording's checksum is not verified at this size")
        size = content.data_size_bytes or (
            data.size - content.data_offset - about.get("core:trailing_bytes", 0)
        )
        encoding = parse_datatype(about["core:datatype"])
        assert encoding is not None
        source = recording(data, content.data_offset, size, content.num_channels, encoding)
    source = source.replace(sample_rate=about.get("core:sample_rate"))
    return Recording(source.noting(*notes))


def _open(file: File, options: Options) -> tuple[Any, File]:
    sigmf = import_extra("sigmf", "sigmf", f"{file.name}, a SigMF recording,").sigmffile
    if file.suffix == ".sigmf":
        content = sigmf.fromarchive(file.path, skip_checksum=file.size > _MAX_HASHED_BYTES)
        _check_global(content.get_global_info(), file.name)
        return content, file
    with file.open() as stream:
        metadata = json.loads(decode(stream.read(), options.encoding, file.name))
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


def _tuning(captures: list[dict[str, Any]], label: str) -> list[str]:
    centres = {float(each["core:frequency"]) for each in captures if each.get("core:frequency")}
    if len(centres) > 1:
        return [doubt(f"{label} was retuned between its captures, which are read as one")]
    return [f"frequencies are offsets from the centre, {centre:,.0f} Hz" for centre in centres]
