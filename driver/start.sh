#!/usr/bin/env bash
# Start Ray on the head. Its autoscaler then sets up the workers, over SSH.
set -euo pipefail
export PATH=~/mvalse/venv/bin:$PATH
config=~/ray_bootstrap_config.yaml # cluster.yaml as `ray up` completed it, in JSON

# The label tells `fit` how many nodes are worth waiting for. The address matters on a head with
# several networks, or with no route out.
options=$(
  python - "$config" <<'PYTHON'
import json, socket, sys

config = json.load(open(sys.argv[1]))
print(f"--labels=mvalse-nodes={1 + config['max_workers']}")
if "head_ip" in config["provider"]:
    print(f"--node-ip-address={socket.gethostbyname(config['provider']['head_ip'])}")
PYTHON
)

cd ~ # where the autoscaler looks for `cluster_synced_files`
ray stop --force
ulimit -n "$(ulimit -Hn)" || true

# With the default autoscaler, the workers in `worker_ips` never join, yet `ray up` succeeds.
export RAY_enable_autoscaler_v2=0
# With statistics off, Ray still reports that they are off, unless it has nowhere to send that.
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=
# shellcheck disable=SC2086
ray start --head --port=6379 --include-dashboard=false --autoscaling-config="$config" $options
