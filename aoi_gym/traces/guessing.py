"""A guess at the columns of a log whose header does not tell. Only ``inspect`` acts on it."""

import itertools
import re

from aoi_gym.traces.layout import DELIMITERS, is_comment, plain, split
from aoi_gym.traces.numbers import is_number
from aoi_gym.traces.spellings import parts_of
from aoi_gym.traces.times import is_time


def guess_columns(lines: list[str]) -> dict[str, str | int]:
    """Times rise down the file, and a terminal's column is called an id, or repeats a few words."""
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    tables = ([split(line, delimiter) for line in lines] for delimiter in DELIMITERS)
    table = next((each for each in tables if each and len(each[len(each) // 2]) > 1), None)
    if table is None:
        return {}
    rows = [row for row in table if len(row) == len(table[len(table) // 2])]
    header = [] if any(map(is_time, rows[0])) else rows.pop(0)
    columns = list(zip(*rows, strict=True))
    times = [k for k, cells in enumerate(columns) if sum(map(is_time, cells)) > 0.9 * len(cells)]
    if not times:
        return {}

    def time_likeness(k: int) -> tuple:
        cells = columns[k]
        plain_numbers = [float(x) for x in cells if re.fullmatch(r"\d+(\.\d+)?", x)]
        rises = all(x <= y for x, y in itertools.pairwise(plain_numbers)) and len(set(cells)) > 1
        return "minute" in (parts_of(cells[0]) or ()), not is_number(cells[0]), rises, -k

    def terminal_likeness(k: int) -> tuple:
        is_id = bool(header) and bool(re.search("(id|name|addr|address)$", plain(header[k])))
        repeats = len(set(columns[k])) <= len(rows) / 2
        is_word, is_whole = not is_time(columns[k][0]), columns[k][0].isdigit()
        return (
            is_id and repeats,
            is_word and repeats,
            is_whole and repeats,
            len(set(columns[k])) > 1,
            -k,
        )

    time = max(times, key=time_likeness)
    terminal = max((k for k in range(len(columns)) if k != time), key=terminal_likeness)
    is_named = bool(header) and len(set(map(plain, header))) == len(header) and all(header)
    found = {"time_column": time, "terminal_column": terminal}
    return {option: header[k] if is_named else k for option, k in found.items()}
