"""Which format a file has, and which module reads it."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from mvalse_dist.errors import InputError
from mvalse_dist.sources.files import File, find, map_files
from mvalse_dist.sources.formats.foreign import refuse_foreign
from mvalse_dist.sources.options import Options, spell
from mvalse_dist.sources.recording import Opened

# A format's module, imported only when needed, and its extensions.
FORMATS = {
    "parquet": ("parquet.plan", ".parquet .pq .parq"),
    "npy": ("npy", ".npy"),
    "npz": ("npy", ".npz"),
    "mat": ("matlab", ".mat"),
    "csv": ("csv.source", ".csv .tsv .txt .lvm"),
    "excel": ("excel", ".xlsx .xlsm"),
    "wav": ("wav", ".wav .wave"),
    "sigmf": ("sigmf", ".sigmf-meta .sigmf-data .sigmf"),
    "raw": ("raw", ".iq .raw .bin .cfile .cf32 .fc32 .cf64 .fc64 .ci16 .cs16 .sc16 .ci8 .cs8 .cu8"),
    "hdf5": ("hdf5", ".h5 .hdf5 .hdf .he5"),
    "audio": ("audio", ".flac .aif .aiff .aifc .au .caf .w64"),
    "tdms": ("tdms", ".tdms"),
    "mseed": ("mseed", ".mseed .miniseed .mseed3 .msd"),
}
BY_SUFFIX = {suffix: name for name, (_, ends) in FORMATS.items() for suffix in ends.split()}
_BY_START = {
    b"PAR1": "parquet",
    b"\x93NUM": "npy",
    b"MATL": "mat",
    b"\x89HDF": "hdf5",
    b"fLaC": "audio",
    b"TDSm": "tdms",
    b'"TOA5"': "csv",
    b"MS\x03": "mseed",
    **dict.fromkeys((b"RIFF", b"RIFX", b"RF64", b"BW64"), "wav"),
}
_COMPRESSED = (".gz", ".bz2", ".xz")
# In a folder these are often copies or logs, and count only if it holds nothing else.
_SECOND_CHOICE = {".lvm", *_COMPRESSED} | {
    suffix
    for suffix, name in BY_SUFFIX.items()
    if name in ("hdf5", "audio", "tdms", "mseed", "excel")
}


def open_paths(paths: Sequence[str], options: Options) -> list[Opened]:
    """What the files that `paths` stand for hold, in order."""
    if options.format not in (None, *FORMATS):
        raise InputError(
            f"format (--format) must be one of {', '.join(FORMATS)}, not {options.format!r}"
        )
    files = _without_sigmf_data(find(paths, partial(_choose, options)))
    formats = {file.name: options.format or _by_name(file) for file in files}
    # Instruments give these extensions to formats of their own too.
    vague = () if options.format else (".bin", ".raw", ".iq")
    unknown = [file for file in files if not formats[file.name] or file.suffix in vague]
    formats.update(map_files(lambda file: (file.name, _sniff(file, options)), unknown))
    if set(formats.values()) == {"parquet"}:  # one table, wherever its files happen to end
        from mvalse_dist.sources.formats.parquet.plan import open_files

        return open_files(files, options)
    return map_files(lambda file: _open(file, str(formats[file.name]), options), files)


def _open(file: File, name: str, options: Options) -> Opened:
    if not file.size:
        raise InputError(f"{file.name} is empty: it has 0 bytes")
    module = import_module(f"mvalse_dist.sources.formats.{FORMATS[name][0]}")
    if name == "parquet":
        return module.open_files([file], options)[0]
    return getattr(module, f"open_{name}")(file, options)


def _by_name(file: File) -> str | None:
    """The format that the extension names. Only text is read through a compression."""
    if file.suffix not in _COMPRESSED:
        return BY_SUFFIX.get(file.suffix)
    inner = os.path.splitext(file.path[: -len(file.suffix)])[1].lower()
    return "csv" if BY_SUFFIX.get(inner) == "csv" else None


def _sniff(file: File, options: Options) -> str:
    """The format of a file whose extension does not tell."""
    with file.reading("data"), file.open() as stream:
        start = stream.read(16)
    refuse_foreign(file.name, file.suffix, start)
    name = next((name for mark, name in _BY_START.items() if start.startswith(mark)), None)
    if name or options.dtype or _by_name(file):
        return name or "raw"
    if re.match(rb"\d{6}[DRQM][ \0]", start):  # named by station and day
        return "mseed"
    raise InputError(
        f"cannot tell the format of {file.name}. If it is one of {', '.join(FORMATS)}, name it "
        f"with {spell('format', 'NAME')}. Otherwise export it as CSV or WAV, or load it with "
        "its own library and pass the array, or save that with numpy.save"
    )


def format_in_folder(file: File) -> str | None:
    """The format of a file that was not named itself. A folder's notes and logs are not data."""
    # Hive and Trino give their files no extension; a damaged one must not pass for a note.
    if not file.suffix and any(map(str.isdigit, file.path.rpartition("/")[2])):
        return "parquet"
    return None if file.suffix == ".txt" else _by_name(file)


def _choose(options: Options, files: list[File], folder: str) -> list[File]:
    """The data files of a folder, which must be of one format."""
    groups: dict[str, list[File]] = defaultdict(list)
    others: dict[str, list[File]] = defaultdict(list)
    for file in files:
        if name := format_in_folder(file):
            (others if file.suffix in _SECOND_CHOICE else groups)[name].append(file)
    if not groups or (options.format and options.format not in groups):
        groups = others
    if len(groups) > 1 and not options.format:
        raise InputError(
            f"{folder} holds files of several formats ({', '.join(sorted(groups))}); "
            f"choose with a glob, or with {spell('format', 'NAME')}"
        )
    if chosen := groups[options.format or next(iter(groups), "")]:
        return chosen
    if not files:
        raise InputError(f"the folder {folder} is empty")
    raise InputError(
        f"the folder {folder} holds no {options.format or 'data'} files by their extensions; "
        "name them with a glob"
    )


def _without_sigmf_data(files: list[File]) -> list[File]:
    """A SigMF recording is two files, and counts once."""
    described = {file.path[: -len("meta")] for file in files if file.suffix == ".sigmf-meta"}
    return [
        file
        for file in files
        if file.suffix != ".sigmf-data" or file.path[: -len("data")] not in described
    ]
