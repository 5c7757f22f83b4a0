"""Measure every table of accuracy and speed, and write them into the docs with their commit.

It takes about twelve minutes on two cores, and needs Linux, the `bench` extra and 2 GB of disk.
"""

import argparse
import platform
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from importlib.metadata import version
from pathlib import Path

from benchmarks import (
    actors,
    arrays,
    cubes,
    directions,
    measured,
    readings,
    records,
    snapshots,
    speed,
    talkers,
    tracks,
)
from benchmarks.tables import Row, markdown
from mvalse_dist import MvalseWarning
from mvalse_dist.workers.threads import one_blas_thread, usable_cores

ROOT = Path(__file__).resolve().parents[1]
PAGES = "README.md", "docs/accuracy.md", "docs/performance.md"
PLACE = re.compile(r"(<!-- measured: ([\w-]+) -->\n).*?(<!-- end -->)", re.S)
_ARRAYS, _RECORDS = 1000, 500


def headlines(scale: float) -> Iterator[Row]:
    """Of the mixed scenes: ours, and the rival that is right most often."""
    yield "Random scenes with faults", "All lines right", "Any false line", "Mean CPU (ms)"
    for kind, module, trials in ("Arrays", arrays, _ARRAYS), ("Records", records, _RECORDS):
        _, ours, *rivals = module.summary(_scaled(trials, scale))
        for row in ours, *sorted(rivals, key=lambda row: -float(row[1].rstrip("%")))[:2]:
            yield f"{kind}: {row[0]}", row[1], row[3], row[6]


def _scaled(trials: int, scale: float) -> int:
    return max(round(trials * scale), 1)


def tables(scale: float, folder: Path | None) -> dict[str, Callable[[], Iterator[Row]]]:
    """By the name of their place in the docs. Those that are timed by the clock come last."""
    simulated: dict[str, tuple[Callable[[int], Iterator[Row]], int]] = {
        "arrays": (arrays.summary, _ARRAYS),
        "arrays-by-fault": (arrays.by_trait, _ARRAYS),
        "records": (records.summary, _RECORDS),
        "records-by-fault": (records.by_trait, _RECORDS),
        "coverage": (readings.coverage, 25),
        "decays": (readings.decays, 15),
        "driven": (readings.driven, 15),
        "tide": (readings.tide, 10),
        "snapshots": (snapshots.table, 20),
        "directions": (directions.table, 10),
        "rooms": (talkers.table, 36),
        "cubes": (cubes.table, 80),
        "tracks": (tracks.table, 40),
        "speed": (speed.table, 3),
        "workers": (actors.table, 3),
    }
    found: dict[str, Callable[[], Iterator[Row]]] = {}
    if folder:
        found["measured-records"] = partial(measured.of_records, folder)
        found["measured-arrays"] = partial(measured.of_arrays, folder)
    found |= {name: partial(make, _scaled(n, scale)) for name, (make, n) in simulated.items()}
    return found | {"headlines": partial(headlines, scale)}


def _git(*arguments: str) -> str:
    return subprocess.check_output(["git", "-C", ROOT, *arguments], text=True).strip()


def origin() -> str:
    """The commit and the machine, as a sentence."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("NumPy", "SciPy", "pyarrow", "Ray")
    )
    return (
        f"Measured at commit {_git('rev-parse', '--short', 'HEAD')} on {usable_cores()} cores "
        f"({model[1] if model else platform.machine()}),\n"
        f"with Python {platform.python_version()}, {libraries}.\n"
    )


def filled(page: str, texts: Mapping[str, str]) -> str:
    """The page with each of its places filled. One that was not measured says so."""
    return PLACE.sub(lambda m: f"{m[1]}\n{texts.get(m[2], 'Not measured.')}\n{m[3]}", page)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--measured", type=Path, metavar="FOLDER", help="of recordings: see measured.py")
    add("--scale", type=float, default=1.0, help="multiplies the number of trials")
    add("--only", nargs="+", metavar="TABLE", help="print these, and leave the docs alone")
    arguments = parser.parse_args()
    makers = tables(arguments.scale, arguments.measured)
    if unknown := set(arguments.only or ()) - set(makers):
        parser.error(f"no table {', '.join(unknown)}; there are {', '.join(makers)}")
    if not arguments.only and _git("status", "--porcelain", "--", "*.py"):
        parser.error("commit the code first, so that the docs can name what was measured")

    warnings.simplefilter("ignore", MvalseWarning)
    texts = {} if arguments.only else {"origin": origin()}
    for name in arguments.only or makers:
        start = time.perf_counter()
        with nullcontext() if name in ("speed", "workers") else one_blas_thread():
            texts[name] = markdown(makers[name]())
        print(texts[name], flush=True)
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    for page in () if arguments.only else PAGES:
        (ROOT / page).write_text(filled((ROOT / page).read_text("utf-8"), texts), "utf-8")


if __name__ == "__main__":
    main()
