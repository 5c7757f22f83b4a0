"""JSON files that name their format and its version."""

import json
from collections.abc import Callable
from os import PathLike
from typing import Any

from mvalse_dist.disk.storage import locate
from mvalse_dist.errors import InputError

Fields = dict[str, Any]


def write_document(fields: Fields, path: str | PathLike[str], overwrite: bool) -> None:
    """Write one field a line."""
    entries = (
        f'  "{name}": {json.dumps(value, allow_nan=False)}' for name, value in fields.items()
    )
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    locate(path).write(text.encode(), overwrite=overwrite)


def read_document(
    path: str | PathLike[str],
    format: str,
    version: int,
    what: str,
    parse: Callable[[Fields], Fields],
) -> Fields:
    """What `parse` makes of the file, which should be `what`. Its errors mean a damaged file."""
    place = locate(path)
    try:
        saved = json.loads(place.read())  # bytes: any UTF, with any BOM
    except (ValueError, IsADirectoryError) as error:
        raise InputError(f"{place} is not {what}: it is not JSON ({error})") from None
    if not isinstance(saved, dict) or saved.get("format") != format:
        raise InputError(f'{place} is not {what}: it lacks "format": "{format}"')
    if (found := saved.get("version")) != version:
        newer = isinstance(found, int | float) and found > version
        raise InputError(
            f"{place} has format version {found!r}, and this mvalse_dist reads version "
            f"{version}; {'upgrade it' if newer else 'the file is damaged'}"
        )
    try:
        return parse(saved)
    except KeyError as error:
        raise InputError(f"{place} is damaged: the field {error} is missing") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{place} is damaged: {error}") from None
