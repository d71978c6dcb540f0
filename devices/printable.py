"""File names, cells and Bluetooth names are other people's text, and must not drive a terminal."""


def printable(text: str) -> str:
    """The text on one line, with each character that does not print written as its escape."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
