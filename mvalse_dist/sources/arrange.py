"""From a matrix as it is stored to M × L snapshots: which axis is which."""

from dataclasses import replace

from mvalse_dist.errors import InputError
from mvalse_dist.limits import MAX_SENSORS, check_size
from mvalse_dist.sources.array import ArraySource, is_covariance
from mvalse_dist.sources.options import Options, doubt, spell
from mvalse_dist.sources.recording import cut
from mvalse_dist.sources.sliceable import Matrix, Sliceable

# A matrix this much taller than wide may be transposed; one with more rows than any array has
# sensors is taken to be.
_TALL_RATIO = 16
_TALL_ROWS = 8_192
_COVARIANCE_CORNER = 64


def arrange(source: Sliceable, options: Options) -> Sliceable:
    """Transpose and cut `source` as the options say, or refuse a shape that cannot be meant."""
    if options.sample_rate is not None:
        source = source.replace(sample_rate=float(options.sample_rate))
    if source.oriented and options.transpose is None:
        options = replace(options, transpose=False)
    rows, columns = source.n_sensors, source.n_snapshots
    swapped = check_shape((rows, columns), source.label, options)
    if swapped:
        source = _transposed(source)
    if options.segment or options.frequency is not None:
        return cut(source, options)
    if options.transpose is not None:
        return source
    if swapped:
        return source.noting(f"the {columns:,} samples are read as one snapshot")
    if rows == columns and _starts_as_covariance(source):
        return source.noting(
            doubt(
                f"{source.label} is square and Hermitian, like a covariance, but is read as "
                f"{columns:,} snapshots. For a covariance use fit_covariance(R, n_snapshots) or "
                f"--covariance L; if these are snapshots, say {spell('transpose', False)}"
            )
        )
    if _is_tall(rows, columns):
        return source.noting(
            f"read as {columns:,} snapshots of {rows:,} samples each; for {columns:,} sensors, "
            f"use {spell('transpose', True)}"
        )
    return source


def check_shape(shape: tuple[int, int], label: str, options: Options) -> bool:
    """Refuse a stored shape before its values are loaded. Return whether to transpose it."""
    rows, columns = shape
    if options.segment or options.frequency is not None:  # time is the longer axis
        return rows > columns if options.transpose is None else options.transpose
    if options.transpose is None and rows > _TALL_ROWS and _is_tall(rows, columns):
        otherwise = f"if the rows are times, cut them with {spell('segment', 'M')}"
        if rows <= MAX_SENSORS:
            otherwise = f"if M is {rows:,}, say {spell('transpose', False)}"
        raise InputError(
            f"{label} has {columns:,} snapshots of {rows:,} samples ({rows:,} × {columns:,}), so "
            f"it looks transposed: expected M × L, a row a sensor. For {columns:,} sensors use "
            f"Y.T, {spell('transpose', True)}; {otherwise}"
        )
    swapped = rows == 1 if options.transpose is None else options.transpose
    n_sensors, n_snapshots = (columns, rows) if swapped else shape
    if n_sensors < 2 and options.transpose is not False:  # a store of one line's weights is valid
        raise InputError(f"{label} has one sample a snapshot; a frequency takes at least M = 2")
    check_size(n_sensors, n_snapshots, label)
    return swapped


def _is_tall(rows: int, columns: int) -> bool:
    return columns > 1 and rows > _TALL_RATIO * columns


def _transposed(source: Sliceable) -> Sliceable:
    if isinstance(source, Matrix):
        return source.transposed()
    # Rows of Parquet can only be read whole, so a column of them takes the whole table.
    loaded = ArraySource(source.load().T, source.label)
    return loaded.replace(sample_rate=source.sample_rate, notes=source.notes)


def _starts_as_covariance(source: Sliceable) -> bool:
    size = min(source.n_sensors, _COVARIANCE_CORNER)
    return is_covariance(source.slice(0, size).load()[:size])
