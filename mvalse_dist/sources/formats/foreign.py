"""Formats that are known but not read, and how to convert each."""

from mvalse_dist.errors import InputError

_EXPORT = "export the waveform as CSV"
# What a file is, its extensions, and what its first bytes can be.
_FORMATS: dict[str, tuple[str, *tuple[bytes, ...]]] = {
    "a pickle, which is never loaded; use numpy.save": (".pkl .pickle .pt",),
    "a spreadsheet; save it as .xlsx or as CSV": (".xls .xlsb .ods", b"\xd0\xcf\x11\xe0"),
    "NetCDF; pass xarray.open_dataset(path)": (".nc .nc4 .cdf", b"CDF\x01", b"CDF\x02"),
    "an Arrow file; pass pyarrow.feather.read_table(path)": (".feather .arrow .ipc", b"ARROW1"),
    "JSON; pass pandas.read_json(path), or save it as CSV": (".json .jsonl .ndjson",),
    "lossy audio; convert it: ffmpeg -i FILE out.wav": (".mp3 .ogg .opus .m4a .aac .wma .mp4",),
    "seismic data; convert it: obspy.read(path).write('out.mseed')": (".sac .segy .sgy",),
    "FITS; pass astropy.table.Table.read(path).to_pandas()": (".fits .fit", b"SIMPLE  ="),
    "EDF; pass mne.io.read_raw(path).get_data()": (".edf .bdf", b"0       ", b"\xffBIOSEMI"),
    "ASAM MDF; pass asammdf.MDF(path).to_dataframe()": (".mf4 .mdf", b"MDF     "),
    "an SQLite database; export its table as CSV": (".sqlite", b"SQLite format"),
    f"a Keysight oscilloscope's own format (AG10); {_EXPORT}": ("", b"AG10", b"AG01", b"AG03"),
    f"a Rigol oscilloscope's own format; {_EXPORT}": ("", b"RG01", b"RG03"),
    f"a Tektronix oscilloscope's own format; {_EXPORT}": (".isf", b"\x0f\x0f:WFM", b":WFMP"),
    f"an oscilloscope's own format; {_EXPORT}": (".wfm .trc", b"WAVEDESC"),
    "an archive; unpack it first, or name a workbook .xlsx": (".zip .tar .7z", b"PK\x03\x04"),
    "compressed; unpack it first": (".tgz .zst .gz .bz2 .xz", b"\x28\xb5\x2f\xfd"),
}


def refuse_foreign(label: str, suffix: str, start: bytes) -> None:
    """Name the format of a file with this extension or these first bytes, if it is one of them."""
    for advice, (suffixes, *marks) in _FORMATS.items():
        if suffix in suffixes.split() or start.startswith(tuple(marks)):
            raise InputError(f"{label} is {advice}")
