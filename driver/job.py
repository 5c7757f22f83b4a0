"""Fit a store on the cluster: ray submit cluster.yaml driver/job.py -- STORE [OPTIONS]

The options are those of `mvalse-dist fit`, except that --workers is 32 unless given.
"""

import os
import sys

from mvalse_dist.cli import main

if __name__ == "__main__":
    # If the cluster is down, fail: do not start a private Ray on the head.
    os.environ.setdefault("RAY_ADDRESS", "auto")
    sys.exit(main(["fit", "--workers", "32", *sys.argv[1:]]))
