"""Tables for pdflatex, which knows little beyond ASCII."""

import unicodedata
from collections.abc import Iterable

from aoi_agents.report.tables import TEXT_COLUMNS, Table, TableCell

_TABLES_IN_WAITING = 12  # LaTeX can hold only so many floats before it has to set them
_LETTERS_IN_A_COLUMN = 66  # which then shrink by about a tenth at most
_SYMBOLS = {
    **{special: "\\" + special for special in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
    "æ": r"\ae{}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{MINUS SIGN}": "$-$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    **{
        sign: f"$\\{name}$"
        for sign, name in zip("±≤≥≈→∞", ("pm", "le", "ge", "approx", "to", "infty"), strict=True)
    },
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308\u030a\u030c\u0327", "`'^~=.\"rvc", strict=True)
)
_GREEK_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_GREEK_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
for _name in f"{_GREEK_SMALL} {_GREEK_CAPITAL}".split():
    _case = "SMALL" if _name.islower() else "CAPITAL"
    _letter = unicodedata.lookup(f"GREEK {_case} LETTER {_name.upper().replace('MB', 'M')}")
    _SYMBOLS[_letter] = f"$\\{_name}$"


def _letter_in_latex(letter: str) -> str:
    """What has no spelling in plain LaTeX is given by its number, so that names stay apart."""
    if letter in _SYMBOLS or letter.isascii():
        return _SYMBOLS.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if not marks and base != letter:  # such as the micro sign
        return _letter_in_latex(base)
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(letter):04X}{{]}}"


def _text(text: str) -> str:
    return "".join(map(_letter_in_latex, unicodedata.normalize("NFC", text)))


def _cell(cell: TableCell) -> str:
    return rf"\textbf{{{cell.text}}}" if cell.is_best else _text(cell.text)


def _fits_a_column(table: Table) -> bool:
    texts = [table.columns, *([cell.text for cell in row] for row in table.rows)]
    letters = (max(map(len, column)) + 2 for column in zip(*texts, strict=True))
    return sum(letters) <= _LETTERS_IN_A_COLUMN


def latex(tables: Iterable[Table]) -> str:
    """A narrow table takes one column of a paper, and others its width. None is enlarged."""
    lines = [r"% Needs \usepackage{booktabs} and \usepackage{graphicx}."]
    for number, table in enumerate(tables):
        alignment = "".join("l" if name in TEXT_COLUMNS else "r" for name in table.columns)
        texts = [map(_text, table.columns), *(map(_cell, row) for row in table.rows)]
        head, *body = (" & ".join(each) + r" \\" for each in texts)
        kind = "table" if _fits_a_column(table) else "table*"
        caption = f"{table.title}. {table.caption} {table.legend()}".strip()
        lines += [
            *([r"\clearpage"] if number and number % _TABLES_IN_WAITING == 0 else []),
            rf"\begin{{{kind}}}",
            rf"\caption{{{_text(caption)}}}",
            r"\centering\small\setlength{\tabcolsep}{4pt}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{alignment}}}",
            *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}}",
            rf"\end{{{kind}}}",
            "",
        ]
    return "\n".join(lines)
