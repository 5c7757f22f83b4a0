"""Fifty fits in a row and two at once in a user's own Ray, then a count of what is left."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from benchmarks.harness import LINES, running_ray
from mvalse_dist import fit
from mvalse_dist.simulate import Simulation


def main() -> None:
    data = Simulation(LINES, 20, 100_000).load()  # large enough to go through the object store
    expected = fit(data).frequencies
    with running_ray(2):
        import ray

        start = time.perf_counter()
        results = [fit(data, workers=2) for _ in range(50)]
        print(f"seconds a fit: {(time.perf_counter() - start) / 50:.1f}")
        with ThreadPoolExecutor(2) as threads:
            results += threads.map(lambda _: fit(data, workers=2), range(2))

        time.sleep(2)  # Ray's books lag a little
        process: Any = ray._private.worker.global_worker
        left = {
            "actors": sum(row["State"] != "DEAD" for row in ray._private.state.actors().values()),
            "reservations": sum(
                row["state"] != "REMOVED" for row in ray.util.placement_group_table().values()
            ),
            "objects": len(process.core_worker.get_all_reference_counts()),
        }
        error = max(np.abs(result.frequencies - expected).max() for result in results)
        print("fits by their number of workers:", dict(Counter(r.workers for r in results)))
        print(f"largest difference from one process: {error:.1e} rad")
        print("left:", left, "free CPUs:", ray.available_resources()["CPU"])
        assert error < 1e-8
        assert not any(left.values())
        assert ray.get(ray.remote(lambda: "up").remote()) == "up"


if __name__ == "__main__":
    main()
