"""The sizes beyond which a fit is refused, before it takes any memory."""

from mvalse_dist.errors import InputError

MAX_SENSORS = 65_536
MAX_FACTOR_ENTRIES = 16_384**2  # M × min(M, L) complex numbers: 4 GiB
MAX_APERTURE = 2**20
MAX_ORDER = 1_024
DEFAULT_MAX_ORDER = 128
MAX_AXES = 4
MAX_CUBE_GRID = 2**25  # points of a cube's spectrum, over all snapshots: 2²² samples in three axes


def check_size(n_sensors: int, n_snapshots: int | None, label: str) -> None:
    """Refuse an M × L input that is too large to fit; an unknown L counts as one snapshot."""
    if n_sensors > MAX_SENSORS:
        raise InputError(
            f"{label} has {n_sensors:,} samples a snapshot; the limit is M = {MAX_SENSORS:,}. "
            "Cut a long recording with read(data, segment=M) or --segment M"
        )
    if n_sensors * min(n_sensors, n_snapshots or 1) > MAX_FACTOR_ENTRIES:
        raise InputError(
            f"{label} is {n_sensors:,} × {n_snapshots:,}; the limit is "
            f"M × min(M, L) = {MAX_FACTOR_ENTRIES:,}. Use shorter or fewer snapshots"
        )
