"""Which legacy code page a manifest was saved in. Its names, unlike its numbers, depend on that."""

from contextlib import suppress

_CODE_PAGES = ("gb18030", "cp932", "cp949", "cp950", "cp1251")
_LEAST_COMMON_SHARE = 0.8


def likely_code_pages(data: bytes) -> list[str | None]:
    """The encodings worth trying, likeliest first. None is Unicode, or else Windows-1252."""
    if b"\0" in data or _decoded(data, "utf-8") is not None:  # UTF-16 and workbooks hold zeros
        return [None]
    possible: list[str | None] = [name for name in _CODE_PAGES if _decoded(data, name)]
    # An accent and the letter after it are valid GBK too, but make a character that no one uses.
    foreign = [char for char in _decoded(data, "gb18030") or "" if not char.isascii()]
    common = sum(bool(char.encode("gb2312", "ignore")) for char in foreign)
    possible.insert(1 if common > _LEAST_COMMON_SHARE * len(foreign) else 0, None)
    return possible


def _decoded(data: bytes, encoding: str) -> str | None:
    with suppress(UnicodeDecodeError):
        return data.decode(encoding)
    return None
