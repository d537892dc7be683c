"""Telling a log's format by its content, whatever its name, and refusing those we do not read."""

import importlib
import re
import zipfile
from pathlib import Path
from typing import Any

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import open_unpacked

TEXT, JSON_LINES, PARQUET, EXCEL = "text", "JSON lines", "Parquet", "Excel"
ASC, TRC, BLF = "Vector ASC", "PEAK TRC", "Vector BLF"

JSON_COMMENTS = ("#", "//", "```")

_CAPTURE = "a packet capture"
_BY_FIRST_BYTES = {
    rb"PAR1": PARQUET,
    rb"LOGG": BLF,
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d|\n\r\r\n\S": _CAPTURE,
    rb"PK\x03\x04": "a zip archive",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "packed with bzip2, xz or zstd",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    rb"SQLite format 3": "an SQLite database",
    rb"\x89HDF": "an HDF5 file",
    rb"ARROW1|FEA1": "a Feather file",
    rb"\x93NUMPY": "a NumPy array",
    rb"MATLAB \d": "a MATLAB file",
    rb"MDF     |UnFinMF": "an MDF measurement",
    rb"\x80[\x02-\x05]": "a pickle",
}
_BY_A_HEADER = {r"base (hex|dec)\b": ASC, r";\$FILEVERSION": TRC}
_BY_MANY_LINES = {
    r"\s*\d+\.\d+ +(\d+ +\w+ +[RT]x +[dr]\b|CANFD +\d)": ASC,
    r"\s*\d+\) +\d+(\.\d+)? +\w+ +\w": TRC,
    r"[-+rdt] [-+.\de]+ /NodeList/\d": "an ASCII trace of ns-3",
    r"[-+rd] [.\d]+ \d+ \d+ \w+ \d+ [-A-Z]{7} |[srfD] [.\d]+ _\d+_ ": "a trace of ns-2",
}
_BY_THE_START = {
    r"\[\s*[\[{]|\{\s*\"": "a JSON document",
    r"<[?!]\w|<\w[^<>]*>\s*(<\w[^<>]*>\s*){2,}[^\t,;<]*</": "XML or HTML",
}
_SPACED = 'pd.read_csv({path}, sep=r"\\s+", usecols=[0, 1, 2], names=["event", "time", "terminal"])'
# For each refused format, what gives a DataFrame.
_IN_PANDAS = {
    _CAPTURE: 'pd.read_csv("packets.tsv", sep="\\t", names=["time", "terminal"]).dropna()',
    "an old or encrypted Excel workbook": "pd.read_excel({path})",
    "an OpenDocument spreadsheet": "pd.read_excel({path})",
    "an SQLite database": 'pd.read_sql("select * from packets", sqlite3.connect({path}))',
    "an HDF5 file": "pd.read_hdf({path})",
    "a Feather file": "pd.read_feather({path})",
    "a NumPy array": 'pd.DataFrame(numpy.load({path}), columns=["time", "terminal"])',
    "a MATLAB file": 'pd.DataFrame(scipy.io.loadmat({path})["log"], columns=["time", "terminal"])',
    "an MDF measurement": "asammdf.MDF({path}).to_dataframe().reset_index()",
    "a pickle": "pd.read_pickle({path})  # only if you trust it",
    "a JSON document": "pd.read_json({path})",
    "XML or HTML": 'pd.read_xml({path}, parser="etree")',
    "an ASCII trace of ns-3": (
        f'{_SPACED}.query("event == \'+\'").replace(r"/NodeList/(\\d+).*", r"node \\1", regex=True)'
    ),
    "a trace of ns-2": f"{_SPACED}.query(\"event in ['+', 's']\")",
}
_FIRST = {
    _CAPTURE: "Export it as CSV from Wireshark, or run `tshark -r FILE -T fields -e "
    "frame.time_epoch -e eth.src > packets.tsv`. "
}
_UNREADABLE = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1e\x7f-\x9f\ufffd]")
_MOST_UNREADABLE = 0.05  # of the characters of a text; random bytes have over twice that


def binary_format(path: Path) -> str | None:
    """``None`` for what may be text."""
    with open_unpacked(path, "rb") as file:
        start = file.read(32)
    name = next((name for magic, name in _BY_FIRST_BYTES.items() if re.match(magic, start)), None)
    if name == "a zip archive" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return EXCEL
            if "content.xml" in archive.namelist():
                return "an OpenDocument spreadsheet"
    return name


def text_format(lines: list[str], has_columns: bool) -> str:
    """By the first lines. If the user ``has_columns`` for it, any text in columns is plain text."""
    start = "".join(lines)[:4096].lstrip()
    if len(_UNREADABLE.findall(start)) > max(_MOST_UNREADABLE * len(start), 3):
        return "no text, and in no format that we know"
    rows = [line for line in lines if line.strip() and not line.startswith((*JSON_COMMENTS, ";"))]
    if rows and re.fullmatch(r"\{.*\}", rows[0].strip()):
        return JSON_LINES if len(rows) > 1 else "a JSON document"
    for patterns, looked_at, least in (
        (_BY_A_HEADER, lines, 1),
        (_BY_MANY_LINES, rows, len(rows) / 3),
    ):
        for pattern, name in {} if has_columns or not looked_at else patterns.items():
            if sum(bool(re.match(pattern, line)) for line in looked_at) >= least:
                return name
    return next((name for each, name in _BY_THE_START.items() if re.match(each, start)), TEXT)


def way_through_pandas(path: object, name: str = TEXT) -> str:
    reading = _IN_PANDAS.get(name, "pd.read_csv({path})").format(path=repr(str(path)))
    modules = re.findall(r"\b(sqlite3|numpy|scipy\.io|asammdf)\.", reading)
    return (
        f"{_FIRST.get(name, '')}From Python, with your own names for the columns:\n\n"
        f"  import {', '.join(['aoi_gym', *modules])}, pandas as pd\n"
        f"  frame = {reading}\n"
        '  trace = aoi_gym.Trace.from_frame(frame, time_column="time", terminal_column="terminal", '
        "load=2)"
    )


def refusal(path: Path, name: str) -> InputError:
    return InputError(
        f"It is {name}, which aoi-gym does not read. {way_through_pandas(path, name)}"
    )


def from_logs_extra(module: str, name: str) -> Any:
    """Import what reading the format ``name`` needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {name} needs the module {module}. Run: pip install 'aoi-gym[logs]'"
        ) from None
