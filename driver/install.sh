#!/usr/bin/env bash
# Install the head like any node, and write down the versions that the workers must match.
# Arguments go to `pip install`.
set -euo pipefail
root=~/mvalse

bash "$root/workers/install.sh" "$@"
"$root/venv/bin/python" - >"$root/versions.txt" <<'PYTHON'
from importlib.metadata import version

for name in ("ray", "numpy", "scipy", "pyarrow"):
    print(f"{name}=={version(name)}")
PYTHON
