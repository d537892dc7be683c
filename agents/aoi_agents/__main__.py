"""``python -m aoi_agents`` is the ``aoi-gym`` command."""

import sys

from aoi_agents.cli import main

if __name__ == "__main__":
    sys.exit(main())
