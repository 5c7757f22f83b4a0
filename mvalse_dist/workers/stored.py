"""A shard as bytes: the stored format of a `Covariance`, and of a checkpoint's entries.

It is a ZIP archive, which has checksums. Its first member is a JSON header, and each of the others
is an array in NumPy's format. They lack the suffix .npy, so that none is ever read as snapshots.
"""

import io
import json
from collections.abc import Mapping
from typing import Any
from zipfile import ZipFile, ZipInfo

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.workers.batches import HEAD, Batches
from mvalse_dist.workers.glitches import Suspects
from mvalse_dist.workers.shard import Shard
from mvalse_dist.workers.survey import Survey

FORMAT = "mvalse_dist.covariance"
VERSION = 1

_NAME_AT = 30  # the byte at which a ZIP archive names its first member
SIGNATURE_BYTES = _NAME_AT + len(FORMAT)


def has_signature(start: bytes) -> bool:
    """Whether a file that starts with these bytes is of this format."""
    return start[:2] == b"PK" and start[_NAME_AT:SIGNATURE_BYTES] == FORMAT.encode()


def encode(shard: Shard, about: Mapping[str, Any]) -> bytes:
    """`shard` with further fields, each an array or what JSON can hold."""
    fields = {"format": FORMAT, "version": VERSION, **vars(shard), **about}
    if survey := fields.pop("survey"):
        fields |= {f"batches.{name}": value for name, value in vars(survey.batches).items()}
        fields |= {f"suspects.{name}": value for name, value in vars(survey.suspects).items()}
    return _archive(fields)


def encode_snapshots(values: Complex, quantum: float | None) -> bytes:
    """Snapshots that are too few for their sums to be smaller, in the narrowest exact type."""
    rows = np.ascontiguousarray(values.T, complex if np.iscomplexobj(values) else float)
    unit = quantum or 1.0
    numbers = rows.view(float) / unit
    with np.errstate(all="ignore"):
        exact = (n for kind in ("i1", "i2", "f4") if ((n := numbers.astype(kind)) == numbers).all())
        fields = {"snapshots": next(exact, numbers), "unit": unit, "type": rows.dtype.name}
    return _archive({"format": FORMAT, "version": VERSION, **fields})


def _archive(fields: Mapping[str, Any]) -> bytes:
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    header = {name: value for name, value in fields.items() if name not in arrays}
    content = io.BytesIO()
    with ZipFile(content, "w") as archive:
        archive.writestr(ZipInfo(FORMAT), json.dumps(header, default=lambda number: number.item()))
        for name, array in arrays.items():
            with archive.open(ZipInfo(name), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return content.getvalue()


def decode(content: bytes, label: str) -> tuple[Shard, dict[str, Any]]:
    """The shard, checked, and all fields by name."""
    if not has_signature(content):
        raise InputError(f"{label} is not a saved covariance")
    try:
        with ZipFile(io.BytesIO(content)) as archive:
            fields = json.loads(archive.read(FORMAT))
            if fields["version"] != VERSION:
                raise InputError(
                    f"{label} has format version {fields['version']!r}, and this mvalse_dist "
                    f"reads version {VERSION}; upgrade it"
                )
            # The list of members has no checksum, and damage can hide the last ones.
            counted = content[content.rindex(b"PK\5\6") + 10 :][:2]
            if len(archive.namelist()) != int.from_bytes(counted, "little"):
                raise ValueError("its list of members is incomplete")
            for name in archive.namelist()[1:]:
                fields[name] = np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        return _shard(fields), fields
    except (InputError, MemoryError):
        raise
    except KeyError as error:
        raise InputError(f"{label} is damaged: the field {error} is missing") from None
    except Exception as error:  # damage can name any decompressor, each with errors of its own
        raise InputError(f"{label} is damaged: {error}") from None


def _shard(fields: Mapping[str, Any]) -> Shard:
    def array(name: str, *shape: int) -> Any:
        values = np.asarray(fields[name])
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(f"{name} must be {' × '.join(map(str, shape))} finite numbers")
        return values

    if "snapshots" in fields:
        rows = (fields["snapshots"].astype(float) * fields["unit"]).view(fields["type"])
        return Shard(rows.T, len(rows))
    size, rank = np.shape(fields["factor"])
    count, survey = fields["n_snapshots"], None
    if not isinstance(count, int) or count < 1:
        raise ValueError(f"n_snapshots is {count!r}")
    if "batches.counts" in fields:
        runs, loud = len(fields["batches.counts"]), len(fields["suspects.places"])
        batches = Batches(
            int(fields["batches.start"]),
            array("batches.counts", runs),
            array("batches.products", runs, min(size, HEAD), min(size, HEAD)),
            array("batches.firsts", runs, size),
        )
        suspects = Suspects(
            array("suspects.places", loud),
            array("suspects.levels", loud),
            array("suspects.values", loud, size),
        )
        survey = Survey(batches, suspects)
    return Shard(
        array("factor", size, rank).astype(complex, copy=False),
        count,
        float(fields["precision"]),
        None if fields["mean"] is None else array("mean", size),
        None if fields["worth"] is None else float(fields["worth"]),
        survey,
    )
