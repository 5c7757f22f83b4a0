#!/usr/bin/env bash
# Join this node to the cluster: start.sh HEAD_ADDRESS
set -euo pipefail
export PATH=~/mvalse/venv/bin:$PATH
log=~/mvalse/worker.log

ray stop --force
ulimit -n "$(ulimit -Hn)" || true

# `ray down` stops only the head. With --block, all of this node's Ray ends by itself once the
# head has been silent for this long. While the head lives, its autoscaler starts the node again.
export RAY_gcs_rpc_server_reconnect_timeout_s=15
: >"$log"
# Ray's agents would outlive it. `kill 0` reaches only the process group that setsid makes.
PYTHONUNBUFFERED=1 setsid bash -c "ray start --address=$1:6379 --block; kill -KILL 0" \
  >>"$log" 2>&1 </dev/null &

until grep -q 'Ray runtime started' "$log"; do
  if ! kill -0 $! 2>/dev/null; then
    cat "$log" >&2
    exit 1
  fi
  sleep 0.5
done
