"""Submitted to the head after a job: says where that job's actors ran, and with which code."""

import json

import ray

import mvalse_dist

ray.init("auto", logging_level="error")
addresses = {node["NodeID"]: node["NodeManagerAddress"] for node in ray.nodes()}
actors = ray._private.state.actors().values()
report = {
    "actors": [[addresses[actor["Address"]["NodeID"]], actor["State"]] for actor in actors],
    "package": mvalse_dist.__file__,
}
print(json.dumps(report))
