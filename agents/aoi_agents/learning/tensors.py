"""Tensors on disk: safetensors with a version and a checksum, never a pickle."""

import hashlib
import json
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor

from aoi_agents.support.records import require_format
from aoi_gym import InputError
from aoi_gym.support.files import require_file, write_atomically

FORMAT = 1


def _checksum(tensors: dict[str, Tensor], notes: str) -> str:
    digest = hashlib.sha256(notes.encode())
    for name in sorted(tensors):
        digest.update(name.encode() + tensors[name].numpy().tobytes())
    return digest.hexdigest()


def save_tensors(path: Path, tensors: dict[str, Tensor], notes: Any = None) -> None:
    plain = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    text = json.dumps(notes)
    metadata = {"format": str(FORMAT), "notes": text, "sha256": _checksum(plain, text)}
    write_atomically(path, safetensors.torch.save(plain, metadata))


def load_tensors(path: Path) -> tuple[dict[str, Tensor], Any]:
    require_file(path, "file of weights")
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata, names = file.metadata() or {}, file.keys()
            tensors = {name: file.get_tensor(name).clone() for name in names}
        version, cause = int(metadata["format"]), "its checksum does not match"
    except (safetensors.SafetensorError, KeyError, ValueError) as error:
        cause = f"it cannot be read ({error})"
    else:
        require_format(path, version, FORMAT)
        if metadata.get("sha256") == _checksum(tensors, metadata.get("notes", "")):
            return tensors, json.loads(metadata["notes"])
    raise InputError(f"{path} is damaged: {cause}. Restore it, or train again.")
