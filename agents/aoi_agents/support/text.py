"""Users' text, made safe to print and to paste."""

import re
import shlex
import sys


def printable(text: str) -> str:
    """One line without control characters."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def command_line(*words: object) -> str:
    """A command that can be pasted into this system's shell."""
    if sys.platform != "win32":
        return shlex.join(map(str, words))
    # cmd.exe keeps single quotes, and both it and PowerShell take double ones.
    plain = re.compile(r"[\w./\\:+-]+")
    return " ".join(w if plain.fullmatch(w) else f'"{w}"' for w in map(str, words))


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"
