"""Which format a file has, and which module reads it."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from mvalse_dist.errors import InputError
from mvalse_dist.sources.files import File, find, map_files
from mvalse_dist.sources.options import Options, spell
from mvalse_dist.sources.recording import Recording
from mvalse_dist.sources.sliceable import Sliceable

# A format's module, imported only when needed, and its extensions.
FORMATS = {
    "parquet": ("parquet", ".parquet .pq .parq"),
    "npy": ("npy", ".npy"),
    "npz": ("npy", ".npz"),
    "mat": ("matlab", ".mat"),
    "csv": ("csv", ".csv .tsv .txt"),
    "wav": ("wav", ".wav .wave"),
    "sigmf": ("sigmf", ".sigmf-meta .sigmf-data .sigmf"),
    "raw": ("raw", ".iq .raw .bin .cfile .cf32 .fc32 .cf64 .fc64 .ci16 .cs16 .sc16 .ci8 .cs8 .cu8"),
}
BY_SUFFIX = {suffix: name for name, (_, ends) in FORMATS.items() for suffix in ends.split()}
_BY_START = {b"PAR1": "parquet", b"\x93NUM": "npy", b"MATL": "mat", b"RIFF": "wav", b"RF64": "wav"}
_NEVER_READ = {
    **dict.fromkeys((".pkl", ".pickle", ".pt"), "a pickle, which is never loaded; use numpy.save"),
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "a spreadsheet; save it as CSV"),
}


def open_paths(paths: Sequence[str], options: Options) -> list[Sliceable | Recording]:
    """What the files that `paths` stand for hold, in order."""
    if options.format not in (None, *FORMATS):
        raise InputError(
            f"format (--format) must be one of {', '.join(FORMATS)}, not {options.format!r}"
        )
    files = _without_sigmf_data(find(paths, partial(_choose, options)))
    formats = {file.name: options.format or BY_SUFFIX.get(file.suffix) for file in files}
    unknown = [file for file in files if not formats[file.name]]
    formats.update(map_files(lambda file: (file.name, _sniff(file, options)), unknown))
    if set(formats.values()) == {"parquet"}:  # one table, wherever its files happen to end
        from mvalse_dist.sources.formats.parquet import open_files

        return [open_files(files, options)]
    return map_files(lambda file: _open(file, str(formats[file.name]), options), files)


def _open(file: File, name: str, options: Options) -> Sliceable | Recording:
    if not file.size:
        raise InputError(f"{file.name} is empty: it has 0 bytes")
    module = import_module(f"mvalse_dist.sources.formats.{FORMATS[name][0]}")
    if name == "parquet":
        return module.open_files([file], options)
    return getattr(module, f"open_{name}")(file, options)


def _sniff(file: File, options: Options) -> str:
    """The format of a file whose extension does not tell."""
    if file.suffix in _NEVER_READ:
        raise InputError(f"{file.name} is {_NEVER_READ[file.suffix]}")
    with file.reading("data"), file.open() as stream:
        name = _BY_START.get(stream.read(4), "raw" if options.dtype else None)
    if name is None:
        raise InputError(
            f"cannot tell the format of {file.name}. Name one of {', '.join(FORMATS)} with "
            f"{spell('format', 'NAME')}"
        )
    return name


def _choose(options: Options, files: list[File], folder: str) -> list[File]:
    """The data files of a folder, which must be of one format. Its notes and logs are not data."""
    groups = defaultdict(list)
    for file in files:
        # Hive and Trino give their files no extension; a damaged one must not pass for a note.
        bare = not file.suffix and any(map(str.isdigit, file.path.rpartition("/")[2]))
        name = "parquet" if bare else BY_SUFFIX.get(file.suffix)
        if name and file.suffix != ".txt":
            groups[name].append(file)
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
