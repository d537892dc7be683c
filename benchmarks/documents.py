"""Putting measured tables into the docs."""

from collections.abc import Sequence
from pathlib import Path

from aoi_gym.support.files import write_atomically

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def table(columns: Sequence[str], rows: Sequence[Sequence[object]], texts: int = 1) -> str:
    """Markdown, with the first ``texts`` columns aligned left."""
    rule = [":--" if number < texts else "--:" for number in range(len(columns))]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in [columns, rule, *rows])


def splice(page: Path, name: str, content: str) -> None:
    """Replace what stands between the page's two comments of that name."""
    mark = f"<!-- {name} -->\n"
    before, _, after = page.read_text("utf-8").split(mark)
    write_atomically(page, f"{before}{mark}\n{content}\n{mark}{after}")
