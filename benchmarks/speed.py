"""Every speed and memory figure of the docs, measured side by side: ``make bench``.

Each case runs in a process of its own, on the cores that it names, so that its peak memory is its
own. Run it on an idle machine. With the names of cases, it measures only those, and writes the
tables that they complete. The time ratios to the last release are only printed.
"""

import json
import os
import subprocess
import sys
from collections import defaultdict

from documents import DOCS, splice, table
from measuring import peak_megabytes
from speed_cases import CASES, COLUMNS


def run_here(name: str) -> None:
    measure, _, cores = CASES[name]
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    os.environ["AOI_GYM_THREADS"] = str(cores)
    print(json.dumps([measure(), peak_megabytes()]))


def main(names: list[str]) -> None:
    tables: dict[str, list] = defaultdict(list)
    for name in names or CASES:
        printed = subprocess.check_output([sys.executable, "-W", "ignore", __file__, "--", name])
        (lines, peak), section = json.loads(printed.splitlines()[-1]), CASES[name][1]
        for line in lines:
            tables[section].append(line + [f"{peak:,.0f} MB"] * (section == "large problems"))
            print(*tables[section][-1], sep=" | ", flush=True)
    incomplete = {
        section for name, (_, section, _) in CASES.items() if name not in (names or CASES)
    }
    for section in COLUMNS.keys() - incomplete:
        texts = 2 if COLUMNS[section][1] in ("Beside", "Task") else 1
        splice(DOCS / "speed.md", section, table(COLUMNS[section], tables[section], texts=texts))


if __name__ == "__main__":
    run_here(sys.argv[2]) if sys.argv[1:2] == ["--"] else main(sys.argv[1:])
