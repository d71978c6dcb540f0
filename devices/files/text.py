"""Text and tables however they were saved: any Unicode encoding, separator or line end, or xlsx."""

import codecs
import csv
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from itertools import chain, islice, pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

from devices.files.recording import FileError
from devices.files.source import LARGEST_FILE_BYTES, MIB, Source
from devices.printable import printable

LONGEST_LINE = 8 * MIB
LARGEST_WORKBOOK_BYTES = 256 * MIB  # unpacked

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_PADDING = " \t\r\n\xa0\u202f\u2009\u3000\ufeff\u200b\u200e\u200f\x1a\x00"
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_NUMBER = re.compile(r"[-+]?\d[\d.]*(,\d+)?([eE][-+]?\d+)?|\d{1,3}(,\d{3})+(\.\d+)?")
_GROUPED = re.compile(r"\d{1,2} \d{3}([.,]\d+)?|[\d.,]+ (ms|s|bpm)")
_WORD = re.compile(r"\[\d[^\]]{0,40}\]|[^ \t]+(?: [(\[][^\d)\]]{1,12}[)\]])?")
_BLANK_COLUMNS = re.compile(r"\A( *\d+\.\d+(?: +[\d.]+){1,4})[,;]\D*\Z")
_SNIFFED_LINES = 200
_MOST_LINES_IN_A_CELL = 20


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(
    path: Path | str, *, required: Iterable[str] = ()
) -> list[tuple[int, dict[str, str]]]:
    """A small table, such as a manifest, as (line, {lower-case column name: cell}) pairs.

    The header is the first row that names every `required` column, so titles above it are passed
    over, as are `#` comments. Of a workbook, the first sheet with such a row is read.
    """
    wanted = [name.lower() for name in required]
    with naming(str(path)):
        source = Source.of(path).without_gzip()
        tables: Iterable[Iterator[Row]] = (rows for _, rows in sheets(source))
        if not is_workbook(source):  # rows of names can be ragged, and hold blanks and commas
            tables = chain(tables, (_trimmed(_split(lines(source), one)) for one in ",;\t\0"))
        for table in tables:
            rows = (row for row in table if not is_comment(row.cells))
            for _, cells in rows:
                names = [cell.lower() for cell in cells]
                if not set(wanted) <= set(names):
                    continue
                if twice := next((name for name in names if name and names.count(name) > 1), None):
                    raise FileError(f"has two columns named {twice!r}")
                return [
                    (line, dict(zip(names, chain(cells, [""] * len(names)), strict=False)))
                    for line, cells in rows
                    if [cell.lower() for cell in cells] != names
                ]
        raise FileError(f"has no header row with {', '.join(wanted)}" if wanted else "is empty")


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before any fault in reading it."""
    name = printable(name)
    try:
        yield
    except FileError as error:
        raise type(error)(f"{name}: {printable(str(error))}", reason=error.reason) from None
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError) as error:
        raise FileError(f"{name}: cannot be unpacked: {printable(str(error))}") from None
    except OSError as error:
        raise FileError(f"{name}: {error.strerror or printable(str(error))}") from None


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "//", "%", "```")) and cells[0] not in (
        "#N/A",
        "#VALUE!",
        "#DIV/0!",
    )


def encoding_of(head: bytes) -> str | None:
    """None if the bytes are not text."""
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), "utf-8-sig"
    )
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = head.decode(encoding, "replace").rstrip("\0")
    return encoding if len(_CONTROL.findall(text)) <= len(text) / 50 else None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Digits and separators are the same in every legacy code page; only names can suffer."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("beatward.cp1252", _as_windows_1252)


@contextmanager
def open_text(source: Source, limit_bytes: int = LARGEST_FILE_BYTES) -> Iterator[io.TextIOWrapper]:
    if not (encoding := encoding_of(source.head)):
        raise FileError("is neither text nor an xlsx workbook")
    with source.open(limit_bytes) as stream:
        yield io.TextIOWrapper(stream, encoding, "beatward.cp1252")


def opening_text(source: Source) -> str:
    """The start of the file; empty if it is not text."""
    encoding = encoding_of(source.head)
    return source.head.decode(encoding, "replace").lstrip(_PADDING) if encoding else ""


def lines(source: Source) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    with open_text(source) as text:
        for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), 1):
            if len(line) == LONGEST_LINE:
                raise FileError(f"line {number} is over the limit of {LONGEST_LINE // MIB} MiB")
            if line.strip(_PADDING):
                yield number, line.rstrip("\n")


def is_workbook(source: Source) -> bool:
    if not source.is_zip:
        return False
    with source.members() as members:
        return any(member.name == "xl/workbook.xml" for member in members)


def sheets(source: Source) -> Iterator[tuple[str, Iterator[Row]]]:
    """Each sheet's name and rows; text is one nameless sheet. Cells are trimmed, rows not empty."""
    if is_workbook(source):
        yield from _workbook_sheets(source)
    else:
        yield "", _trimmed(_split(lines(source)))


def _trimmed(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    for number, cells in rows:
        cells = [cell.strip(_PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)


def _split(
    numbered: Iterator[tuple[int, str]], separator: str = ""
) -> Iterator[tuple[int, list[str]]]:
    ahead = deque(islice(numbered, _SNIFFED_LINES))
    if ahead and (declared := re.fullmatch(r'"?sep=(.)"?', ahead[0][1].strip(" \ufeff"), re.I)):
        separator = declared[1]
        ahead.popleft()
    elif not separator:
        # A spreadsheet that opened the table as one column saves each whole line in quotes.
        if all(_QUOTED.fullmatch(line) for _, line in ahead):
            numbered = ((number, line.strip('"')) for number, line in chain(ahead, numbered))
            ahead = deque(islice(numbered, _SNIFFED_LINES))
        # It may also add a separator, or a remark, after columns that blanks divide.
        if sum(bool(_BLANK_COLUMNS.fullmatch(line)) for _, line in ahead) > len(ahead) / 2:
            numbered = ((n, _BLANK_COLUMNS.sub(r"\1", line)) for n, line in chain(ahead, numbered))
            ahead = deque(islice(numbered, _SNIFFED_LINES))
        separator = _separator([line for _, line in ahead])
    while item := (ahead.popleft() if ahead else next(numbered, None)):
        number, line = item
        if separator == " ":
            yield number, [word.strip('"') for word in _WORD.findall(line)]
        elif '"' not in line:
            yield number, line.split(separator)
        else:
            # A quoted cell may span lines, but a stray quote must not swallow the rows after it.
            ahead.extend(islice(numbered, max(0, _MOST_LINES_IN_A_CELL - len(ahead))))
            following = takewhile(
                partial(_continues_a_cell, line, separator),
                (text for _, text in islice(ahead, _MOST_LINES_IN_A_CELL)),
            )
            reader = csv.reader(
                (text.strip(" ") + "\n" for text in chain([line], following)),
                delimiter=separator,
                skipinitialspace=True,
                strict=True,
            )
            try:
                cells = [cell.replace("\n", " ") for cell in next(reader)]
            except (csv.Error, ValueError):
                cells = [cell.strip(' "') for cell in line.split(separator)]
            else:
                for _ in range(reader.line_num - 1):
                    ahead.popleft()
            yield number, cells


def _continues_a_cell(opening: str, separator: str, line: str) -> bool:
    """A line of numbers as wide as the row that opened the quote is a row of its own."""
    width = opening.rpartition('"')[0].count(separator)
    return not (line.lstrip(" [")[:1].isdigit() and 0 < width <= line.count(separator))


def _separator(first_lines: list[str]) -> str:
    """A character; " " for any run of blanks, and "\\0" for a single column."""
    first_lines = [
        _QUOTED.sub("q", line[:2000]) for line in first_lines if not is_comment([line.lstrip()])
    ]
    body = first_lines[len(first_lines) // 2 :]  # titles come first

    def most(test: Iterable[object]) -> bool:
        return sum(map(bool, test)) > len(body) / 2

    for separator in "\t;|":
        if most(separator in line.strip(" ") for line in body):
            return separator
    first_lines = [line.strip(_PADDING) for line in first_lines]
    body = [line.strip(_PADDING) for line in body]
    # `80,120,960` looks like one grouped number, unless a header names as many columns.
    for commas in {line.count(",") for line in first_lines if line[:1].isalpha()} - {0, 1}:
        if most(line.count(",") == commas for line in body):
            return ","
    if most(_COMMA_NUMBER.fullmatch(line) or _GROUPED.fullmatch(line) for line in body):
        return "," if most("," in line for line in body) and _two_columns(first_lines) else "\0"
    words = [line.split() for line in body]
    if most(len(row) > 1 and any("," in word for word in row) and _bare(row) for row in words):
        return " "
    if most("," in line for line in body):
        return ","
    return " " if most(map(_blank_separated, words)) else "\0"


def _blank_separated(words: list[str]) -> bool:
    """Whether the words are columns, rather than a name or one date and time."""
    is_moment = re.fullmatch(r"[-\d/.]{8,10} [\d:.]+", " ".join(words))
    return len(words) > 1 and not is_moment and any(map(_COMMA_NUMBER.fullmatch, words))


def _bare(words: list[str]) -> bool:
    """Whether any commas in blank-separated words can only be decimal marks."""
    return all(_COMMA_NUMBER.fullmatch(word) or word.isalpha() for word in words)


def _two_columns(first_lines: list[str]) -> bool:
    """Tell `1,812` as a row number and an interval from `0,812` with a decimal comma."""
    first = next(index for index, line in enumerate(first_lines) if _is_number(line))
    if first and re.fullmatch(r"[^,]*,(?! ?(ms|s|bpm)$)[^,]+", first_lines[first - 1]):
        return True  # a header of two names
    pairs = [line.split(",") for line in first_lines[first:] if "," in line and _is_number(line)]
    if any("." in pair[0] and not re.fullmatch(r"[1-9]\d?\.\d{3}", pair[0]) for pair in pairs):
        return True
    leading = [float(pair[0]) for pair in pairs if re.fullmatch(r"\d+(\.\d+)?", pair[0])]
    rises = sum(later > earlier for earlier, later in pairwise(leading))
    falls = sum(later < earlier for earlier, later in pairwise(leading))
    return rises > 1 and falls <= rises / 10


def _is_number(line: str) -> bool:
    return bool(_COMMA_NUMBER.fullmatch(line) or _GROUPED.fullmatch(line))


def _workbook_sheets(source: Source) -> Iterator[tuple[str, Iterator[Row]]]:
    import openpyxl

    data = io.BytesIO(source.read())
    if sum(entry.file_size for entry in zipfile.ZipFile(data).infolist()) > LARGEST_WORKBOOK_BYTES:
        raise FileError(f"unpacks to more than the limit of {LARGEST_WORKBOOK_BYTES // MIB} MiB")

    @contextmanager
    def guarded() -> Iterator[None]:
        try:
            yield
        except Exception as error:  # openpyxl has no error type of its own for a damaged file
            raise FileError(f"is a damaged workbook: {str(error)[:80]}") from None

    def cells_of(
        sheet: "openpyxl.worksheet.worksheet.Worksheet",
    ) -> Iterator[tuple[int, list[str]]]:
        with guarded():
            sheet.reset_dimensions()  # some writers state them wrongly
            for number, values in enumerate(islice(sheet.values, 1 << 20), 1):
                yield number, [_cell_text(value) for value in values]

    with guarded(), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(data, read_only=True, data_only=True)
    for sheet in book.worksheets:
        yield sheet.title, _trimmed(cells_of(sheet))


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else str(value).replace("\n", " ")
