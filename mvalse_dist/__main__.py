"""python -m mvalse_dist, the same as mvalse-dist."""

import sys

from mvalse_dist.cli import main

if __name__ == "__main__":
    sys.exit(main())
