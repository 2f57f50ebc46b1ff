"""Puts a report together: a headline, then sections, in one file that needs nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from markupsafe import Markup

from testbed.errors import InputError
from testbed.files import write_atomically
from testbed.web.assets import render, shell
from testbed.web.charts import draw_chart
from testbed.web.document import Chart, Section, Table
from testbed.web.figures import Drawing
from testbed.web.tables import grid_of

Item = Chart | Table | Drawing | Markup


@dataclass(frozen=True)
class Verdict:
    trusted: bool
    text: str
    reasons: Sequence[str] = ()
    remedies: Sequence[str] = ()

    def about(self, subject: str) -> "Verdict":
        return replace(self, text=f"{subject}: {self.text[0].lower()}{self.text[1:]}")


class Page:
    def __init__(self, title: str, lead: str, warnings: Sequence[str] = ()) -> None:
        self.title = title
        self.lead = lead
        self.detail = ""
        self.warnings = list(warnings)
        self.verdict: Verdict | None = None
        self.credits: list[str] = []
        self._sections: list[tuple[str, str, list[Markup]]] = []

    def add(self, title: str, text: str, items: Sequence[Item], first: bool = False) -> None:
        section = title, text, [html_of(item) for item in items]
        self._sections.insert(0 if first else len(self._sections), section)

    def add_section(self, section: Section) -> None:
        self.add(section.title, section.text, section.items)

    def write(self, path: Path) -> None:
        """An earlier file at `path` is replaced only by a whole new one."""
        body = render("report.html", page=self, sections=self._sections)
        scripts = "labels.js", "map.js", "export.js", "player.js", "report.js"
        html = shell(self.title, body, ["report.css"], scripts)
        try:
            write_atomically(path, html.encode(errors="replace"))
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error


def html_of(item: Item) -> Markup:
    if isinstance(item, Chart):
        item = draw_chart(item)
    if isinstance(item, Drawing):
        return render("figure.html", drawing=item, timeline=False)
    if isinstance(item, Table):
        return render("table.html", grid=grid_of(item))
    return item
