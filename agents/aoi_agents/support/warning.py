"""Warnings that point at the user's own line, however deep in our code they arise."""

import sys
import warnings
from typing import Any

from aoi_gym.support.introspection import OUR_PACKAGES


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in OUR_PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
