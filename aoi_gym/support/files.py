"""Reading text as people save it, and writing files that are whole or absent."""

import codecs
import gzip
import os
import tomllib
import uuid
from pathlib import Path
from typing import Any

from aoi_gym.support.errors import InputError

LEGACY_ENCODING = "cp1252"
_MAX_TOML_BYTES = 2**26
# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def require_file(path: Path, what: str) -> None:
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"The {what} {str(path)!r} {cause}. Give the path of the file.")


def open_unpacked(path: Path, mode: str, **text: Any) -> Any:
    """A gzip file is known by its first bytes, whatever it is called."""
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path, mode, **text) if is_packed else path.open(mode, **text)


def detect_encoding(path: Path) -> str:
    """The encoding that the file marks or shows; Windows' Western code page if it is no Unicode."""
    with open_unpacked(path, "rb") as file:
        block = file.read(2**20)
        for mark, encoding in _BYTE_ORDER_MARKS:
            if block.startswith(mark):
                return encoding
        even, odd = block[0::2].count(0), block[1::2].count(0)
        if max(even, odd) > len(block) / 8:
            return "utf-16-be" if even > odd else "utf-16-le"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(2**20)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return LEGACY_ENCODING
    return "utf-8"


def read_toml(path: Path, what: str) -> dict[str, Any]:
    """A TOML file's table, with its keys in lower case and underscores."""
    require_file(path, what)
    if path.stat().st_size > _MAX_TOML_BYTES:
        raise InputError(f"{path} is over 64 MB, too large for a {what}. Check the path.")
    text = path.read_text(detect_encoding(path), errors="replace")
    try:
        return _with_plain_keys(tomllib.loads(text.lstrip("\ufeff")), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one `key = value` a line, with decimal "
            "points, [lists] in brackets, and text and Windows paths in 'single quotes'."
        ) from None


def _with_plain_keys(table: dict[str, Any], path: Path) -> dict[str, Any]:
    plain: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_").replace(" ", "_")
        if name in plain:
            raise InputError(f"{path} sets {name!r} twice, in different spellings. Keep one.")
        plain[name] = _with_plain_keys(value, path) if isinstance(value, dict) else value
    return plain


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace ``path`` in one step, so that a kill leaves the old content or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
