"""Snapshots that are known by their covariance."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from glob import glob, has_magic
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.disk.storage import Place, locate, public
from mvalse_dist.errors import InputError
from mvalse_dist.limits import check_size
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.options import whole_number
from mvalse_dist.sources import Source
from mvalse_dist.sources.chain import retuned
from mvalse_dist.sources.files import File, find
from mvalse_dist.sources.formats.registry import BY_SUFFIX, format_in_folder
from mvalse_dist.sources.options import doubt
from mvalse_dist.workers import stored
from mvalse_dist.workers.shard import Shard, merge

_MOST_SNAPSHOTS = 10**18
_SUFFIX = ".cov"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Covariance:
    """All that a fit needs of any number of snapshots, in M × M numbers.

    `matrix` is Y Yᴴ / L, and `n_snapshots` is L. `covariance(data)` makes one from snapshots,
    `a + b` is that of the snapshots of both, and `fit` takes it as `data`.
    """

    shard: Shard
    label: str = "the covariance"
    real: bool = False
    """Whether the snapshots were real."""
    # What the data said of itself; `Source` explains each.
    positions: Real | None = None
    sample_rate: float | None = None
    time_unit: str | None = None
    rate_error: float = 0.0
    temporal: bool = False
    carrier: float | None = None
    centre: float | None = None
    notes: tuple[str, ...] = ()

    def __init__(self, matrix: ArrayLike, n_snapshots: int) -> None:
        count = whole_number("n_snapshots", n_snapshots, 1, _MOST_SNAPSHOTS)
        # The exact covariance of a symmetric complex scene has no imaginary part either.
        vars(self).update(shard=covariance_shard(matrix, count), real=not np.iscomplexobj(matrix))

    @classmethod
    def of_shard(cls, shard: Shard, origin: "Source | Covariance") -> "Covariance":
        """The covariance of snapshots that are of the same kind as those of `origin`."""
        if getattr(origin, "errors", None) is not None:
            raise InputError("errors (--errors) apply to one fit, and are not kept in any sums")
        real = origin.real if isinstance(origin, Covariance) else shard.real
        return cls._of(shard, {name: getattr(origin, name, real) for name in _ABOUT})

    @classmethod
    def _of(cls, shard: Shard, about: dict[str, Any]) -> "Covariance":
        made = cls.__new__(cls)
        vars(made).update(about, shard=shard, notes=tuple(about["notes"]))
        return made

    @property
    def n_sensors(self) -> int:
        """M."""
        return len(self.shard.factor)

    @property
    def n_snapshots(self) -> int:
        """L."""
        return self.shard.n_snapshots

    @cached_property
    def matrix(self) -> Complex:
        """Y Yᴴ / L, M × M."""
        factor = np.ascontiguousarray(self.shard.factor.real if self.real else self.shard.factor)
        matrix = factor @ factor.conj().T / self.n_snapshots
        matrix = (matrix + matrix.conj().T) / 2
        matrix.flags.writeable = False
        return matrix

    def __repr__(self) -> str:
        return f"<Covariance of {self.n_snapshots:,} snapshots of {self.n_sensors:,} samples>"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Covariance)
            and self.n_snapshots == other.n_snapshots
            and np.array_equal(self.shard.factor, other.shard.factor)
            and all(np.array_equal(getattr(self, n), getattr(other, n)) for n in _KIND)
        )

    def __add__(self, other: "Covariance") -> "Covariance":
        if not isinstance(other, Covariance):
            return NotImplemented
        if self.n_sensors != other.n_sensors:
            raise InputError(
                f"cannot add covariances of {self.n_sensors:,} and {other.n_sensors:,} sensors"
            )
        count = self.n_snapshots + other.n_snapshots
        check_size(
            self.n_sensors, whole_number("n_snapshots", count, 1, _MOST_SNAPSHOTS), "the sum"
        )
        about = {name: _common(name, getattr(self, name), getattr(other, name)) for name in _KIND}
        about |= {
            "label": "the sum of covariances",
            "real": self.real and other.real,
            "time_unit": self.time_unit or other.time_unit,
            "rate_error": max(self.rate_error, other.rate_error),
            "centre": self.centre or other.centre,
            "temporal": self.temporal or other.temporal,
            "notes": dict.fromkeys([*self.notes, *other.notes, *_doubts(self, other)]),
        }
        return self._of(merge([self.shard, other.shard]), about)

    def __radd__(self, other: int) -> "Covariance":
        """For `sum`, which starts at 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a versioned file that `load` reads back exactly, at a local path or a URI."""
        about = {name: getattr(self, name) for name in _ABOUT if name != "label"}
        locate(path).write(stored.encode(self.shard, about), overwrite=overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str] | Place) -> "Covariance":
        """Read what `save`, or `mvalse-dist covariance`, wrote."""
        place = locate(path)
        try:
            shard, saved = stored.decode(place.read(), str(place))
            saved = {"time_unit": None, "rate_error": 0.0, "centre": None} | saved  # of later files
            return cls._of(shard, {n: str(place) if n == "label" else saved[n] for n in _ABOUT})
        except IsADirectoryError:
            raise InputError(f"{place} is a folder, not a saved covariance") from None
        except KeyError as error:
            raise InputError(f"{place} is damaged: the field {error} is missing") from None


_ABOUT = [field.name for field in fields(Covariance) if field.name != "shard"]
_KIND = "positions", "sample_rate", "carrier"


def _common(name: str, one: Any, other: Any) -> Any:
    """What two covariances agree on. One that names no positions has the usual ones."""
    if one is None and other is None:
        return None
    if one is None or other is None:
        if name != "positions":
            return other if one is None else one
    elif np.allclose(one, other, rtol=1e-12, atol=1e-6 * (name == "positions")):
        return one
    raise InputError(f"cannot add covariances that differ in {name}: {one} and {other}")


def _doubts(one: Covariance, other: Covariance) -> list[str]:
    """Refuse, or warn of, what would be so for the files. A bare matrix may only look real."""
    doubts = retuned([one, other])
    real = one if one.real else other
    if one.real != other.real and real.shard.factor.any():
        mixed = "one covariance is real and the other complex"
        if real.shard.mean is not None:
            raise InputError(f"cannot add them: {mixed}; fit them separately")
        doubts.append(doubt(f"{mixed}; if it is of real snapshots, their lines come in ± pairs"))
    return doubts


def as_covariance(data: Any) -> Covariance | None:
    """The sum of `data` if that is one or more covariances, saved or not; else None."""
    items = data if isinstance(data, list | tuple) else [data]
    if not items or not _is_covariance(items[0]):
        return None
    if not all(map(_is_covariance, items[1:])):
        raise InputError("the data mixes covariances and snapshots; add covariance(data) to them")
    parts = each_covariance(items)
    return sum(parts, next(parts))


def each_covariance(items: Iterable[Any]) -> Iterator[Covariance]:
    """Those that are given, and that of each file in the folders and globs, in order."""
    seen: dict[str, File] = {}
    return (part for item in items for part in _loaded(item, seen))


def _loaded(item: Any, seen: dict[str, File]) -> Iterator[Covariance]:
    if isinstance(item, Covariance):
        yield item
        return
    if not (files := find([os.fspath(item)], _saved, seen)):
        raise InputError(f"{public(item)} is a folder, and not one of saved covariances alone")
    for file in files:
        yield Covariance.load(Place(file.path, file.name, file.filesystem))


def _is_covariance(item: Any) -> bool:
    """A local file is known by its first bytes; a remote one, or one in a folder, by its suffix."""
    if not isinstance(item, str | os.PathLike):
        return isinstance(item, Covariance)
    path = os.path.expanduser(item)
    if "://" in path:
        name = public(path)
        if name.endswith((_SUFFIX, *BY_SUFFIX)) or has_magic(name):
            return name.endswith(_SUFFIX)
    elif not os.path.isdir(path):
        if os.path.exists(path):
            return _has_signature(path)
        matches = glob(path, recursive=True)
        data = any(match.endswith(tuple(BY_SUFFIX)) for match in matches)
        return not data and any(map(_has_signature, matches))
    place = locate(path)
    is_folder = (
        place.info().type.name == "Directory" if place.filesystem else os.path.isdir(place.path)
    )
    if not is_folder or not any(name.endswith(_SUFFIX) for name in place.names()):
        return False
    return bool(find([path], _saved))


def _saved(files: list[File], _folder: str) -> list[File]:
    """The covariances of a folder, unless they lie beside data, whose sums they may well be."""
    return [] if any(map(format_in_folder, files)) else [f for f in files if f.suffix == _SUFFIX]


def _has_signature(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as stream:
        return stored.has_signature(stream.read(stored.SIGNATURE_BYTES))


def covariance_shard(covariance: ArrayLike, n_snapshots: int) -> Shard:
    """The shard of any snapshots that have this covariance."""
    if np.ma.is_masked(covariance):
        raise InputError("the covariance has masked values; every entry is needed")
    try:
        matrix = np.asarray(covariance)
    except ValueError:
        raise InputError("the covariance must be M × M; its rows differ in length") from None
    if matrix.dtype.kind not in "iufc":
        raise InputError(f"the covariance must hold numbers; got dtype {matrix.dtype}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"the covariance must be square, M × M, and not empty; got shape {matrix.shape}. "
            "For snapshots, use fit"
        )
    check_size(len(matrix), len(matrix), "the covariance")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        kind = "NaN" if np.isnan(matrix[row, column]) else "infinity"
        raise InputError(f"the covariance has {kind} in row {row}, column {column}")

    precision = float(np.finfo(matrix.dtype if matrix.dtype.kind in "fc" else float).eps)
    matrix = matrix.astype(complex) if matrix.imag.any() else matrix.real.astype(float)
    # Wide enough for a matrix that was summed in single precision, or printed to five digits.
    tolerance = 1e-4 * np.abs(matrix).max()
    if np.abs(matrix - matrix.conj().T).max() > tolerance:
        raise InputError(
            "the covariance must be Hermitian: Y @ Y.conj().T / L. For snapshots, use fit"
        )
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    if values[0] < -tolerance * np.sqrt(len(matrix)):
        raise InputError(
            f"the covariance must be positive semi-definite; it has the eigenvalue {values[0]:.3g}"
        )
    kept = values > 0
    factor = vectors[:, kept] * (np.sqrt(values[kept]) * np.sqrt(float(n_snapshots)))
    return Shard(factor.astype(complex), n_snapshots, precision)
