"""What reading a CSV file costs beside `numpy.loadtxt`: python -m benchmarks.text_files

Each reading has a process of its own. The time is CPU time from the call to the last snapshot, and
the memory is the peak of the whole process, its imports included. Linux only.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

REPEATS = 3
MEASURE = """
import sys, time
import numpy
{imports}
path, start = sys.argv[1], time.process_time()
{call}
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time() - start, int(peak.split()[1]) * 1024 / 1e6)
"""
LOADTXT = MEASURE.format(imports="", call="numpy.loadtxt(path, delimiter=',', skiprows=1)")


def reader(options: str) -> str:
    """The program that reads every snapshot with these options of `read`."""
    call = f"for block in read(path, {options}).blocks(): pass"
    return MEASURE.format(imports="from mvalse_dist import read", call=call)


def write_log(path: Path, rows: int, lost: float = 0.0) -> None:
    """A time and a value on each line, at 1 kHz, of which a share is `lost`."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,value\n")
        for start in range(0, rows, 100_000):
            times = np.arange(start, start + 100_000)[rng.random(100_000) >= lost] / 1000
            values = np.cos(2 * np.pi * 50 * times) + rng.normal(0, 0.1, len(times))
            file.writelines(map("{:.3f},{:.5f}\n".format, times.tolist(), values.tolist()))


def files(path: Path) -> Iterator[tuple[str, str]]:
    """Write each file in turn, and give its description and the options to read it with."""
    write_log(path, 1_100_000)
    yield "1.1 million rows of time and value", "segment=128"
    write_log(path, 1_100_000, lost=0.001)
    yield "the same with a thousandth of them lost", "segment=128"
    matrix = np.random.default_rng(0).standard_normal((64, 30_000))
    np.savetxt(path, matrix, "%.6f", ",", header="64 sensors")
    yield "a 64 × 30,000 matrix", ""
    write_log(path, 11_000_000)
    yield "11 million rows of time and value", "segment=128"


def measure(program: str, path: Path) -> tuple[float, float]:
    """The median seconds and megabytes."""
    command = [sys.executable, "-c", program, str(path)]
    runs = [subprocess.check_output(command, text=True).split() for _ in range(REPEATS)]
    seconds, megabytes = np.median(np.array(runs, float), axis=0)
    return seconds, megabytes


def main() -> None:
    print("| File | Size | `read` | `loadtxt` | Time | Memory |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for name, options in files(path):
            ours, theirs = measure(reader(options), path), measure(LOADTXT, path)
            cells = [
                f"{seconds:.2f} s, {megabytes:.0f} MB" for seconds, megabytes in (ours, theirs)
            ]
            cells += [f"{one / other:.1f} ×" for one, other in zip(ours, theirs, strict=True)]
            print(f"| {name} | {path.stat().st_size / 1e6:.0f} MB | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
