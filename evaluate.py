"""The same as ``aoi-gym evaluate``. See ``python evaluate.py --help``."""

import sys

from aoi_agents.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
