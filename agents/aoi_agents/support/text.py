"""Users' text, made safe to print."""


def printable(text: str) -> str:
    """One line without control characters."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
