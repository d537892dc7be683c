"""The same as ``aoi-gym train``. See ``python train.py --help``."""

import sys

from aoi_agents.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
