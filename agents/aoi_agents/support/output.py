"""Where results are written."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

from aoi_agents.support.records import first_unused
from aoi_gym import InputError


def output_folder(out: Path | None, default: str, files: Iterable[str], overwrite: bool) -> Path:
    """A folder in which ``files`` can be written, checked before any long work and not yet made."""
    folder = first_unused(Path(default)) if out is None else out
    nearest = next(each for each in (folder, *folder.parents) if each.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Nothing can be written in {nearest}: {error.strerror}. Give another folder (--out)."
        ) from None
    for name in () if overwrite else files:
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} exists. Give another folder, or add --overwrite (overwrite=True)."
            )
    return folder
