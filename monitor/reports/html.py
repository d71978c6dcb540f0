"""Self-contained HTML reports: no script, no network, and every text escaped."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

_TEMPLATES = Environment(loader=PackageLoader("monitor.reports", "."), autoescape=True)


class Hyperlink(NamedTuple):
    """A table cell that links to a file beside the report."""

    text: str
    href: str


class Section(NamedTuple):
    """A heading with what stands under it. A command prints `headline` sections too."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    text: str = ""
    figure: Figure | None = None
    headline: bool = False


class Report:
    """Add blocks in reading order, then `save`."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str, level: int = 2) -> None:
        self._blocks.append({"kind": "heading", "text": text, "level": min(max(level, 2), 4)})

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def note(self, text: str) -> None:
        """A caution that stands out."""
        self._blocks.append({"kind": "note", "text": text})

    def bullets(self, items: Iterable[str]) -> None:
        self._blocks.append({"kind": "bullets", "lines": list(items)})

    def tiles(self, labelled_values: Iterable[tuple[str, str]]) -> None:
        """A row of headline numbers."""
        self._blocks.append({"kind": "tiles", "tiles": list(labelled_values)})

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = ""
    ) -> None:
        cells = [[_cell(value) for value in row] for row in rows]
        self._blocks.append({"kind": "table", "header": header, "rows": cells, "caption": caption})

    def figure(self, figure: Figure, caption: str = "") -> None:
        image = BytesIO()
        figure.savefig(image, format="png", dpi=130)
        data = b64encode(image.getvalue()).decode()
        self._blocks.append({"kind": "figure", "png": data, "caption": caption})

    def drawing(self, svg: str, description: str) -> None:
        """An SVG document, printed at the size that it states. As an image, it can run nothing."""
        data = b64encode(svg.encode(errors="replace")).decode()
        self._blocks.append({"kind": "drawing", "svg": data, "description": description})

    def section(self, section: Section, caution: bool = False) -> None:
        self.heading(section.title)
        if section.text:
            (self.note if caution else self.text)(section.text)
        if section.rows:
            self.table(section.header, section.rows)
        if section.figure:
            self.figure(section.figure, section.title)

    def html(self) -> str:
        template = _TEMPLATES.get_template("report.html")
        return template.render(title=self.title, subtitle=self.subtitle, blocks=self._blocks)

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(self.html(), encoding="utf-8", errors="replace")


def _cell(value: Any) -> str | Hyperlink:
    if isinstance(value, Hyperlink):
        return value
    if value is None or value != value:
        return "\N{EN DASH}"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
    return str(value)
