"""Makes the plots of a study's page, from the folder that `testbed reproduce` wrote.

python -m docs.paper_plots KIND DIR

The page says which: each image `![TITLE](FILE.svg)` in docs/papers/KIND.md becomes the chart of
that title in the study's report.
"""

import argparse
import re
from pathlib import Path

import pandas as pd

from testbed.studies.execution.rows import MEASURED
from testbed.studies.reproduce import find_study
from testbed.web.parts.charts import draw_chart
from testbed.web.parts.content import Chart, Section

_PAGES = Path(__file__).parent / "papers"
_MARGIN_PT = 16


def charts_of(kind: str, folder: Path) -> dict[str, Chart]:
    rows = pd.read_csv(folder / "results.csv", low_memory=False)
    if "verdict" in rows and (rows["verdict"] == "degraded").any():
        raise SystemExit(f"{folder} has degraded runs; repeat its command with --retry")
    rows = rows.reindex(columns=rows.columns.union(MEASURED, sort=False))
    sections = (found for found in find_study(kind).findings(rows) if isinstance(found, Section))
    return {item.title: item for one in sections for item in one.items if isinstance(item, Chart)}


def compact(svg: str) -> str:
    """The same picture, with coordinates to a hundredth of a point and no layout whitespace."""
    svg = re.sub(r'\b(d|x|y)="[^"]*"', lambda at: re.sub(r"(\.\d\d)\d+", r"\1", at[0]), svg)
    return re.sub(r"\s+", " ", svg).replace("> <", "><").strip() + "\n"


def with_margin(svg: str) -> str:
    """Room on the right for a legend in a wider font, as these files do not embed Roboto."""
    size = re.search(r'width="([\d.]+)pt" (height="\S+") viewBox="0 0 \S+', svg)
    assert size
    width = f"{float(size[1]) + _MARGIN_PT:g}"
    wider = f'style="background:#fff" width="{width}pt" {size[2]} viewBox="0 0 {width}'
    return svg.replace(size[0], wider, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind")
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    charts = charts_of(given.kind, given.folder)
    page = (_PAGES / f"{given.kind}.md").read_text(encoding="utf-8")
    for title, name in re.findall(r"!\[(.+?)\]\((\S+?\.svg)\)", page):
        if title not in charts:
            raise SystemExit(f'there is no chart "{title}"; choose from: {"; ".join(charts)}')
        (_PAGES / name).parent.mkdir(exist_ok=True)
        svg = with_margin(compact(str(draw_chart(charts[title]).svg)))
        (_PAGES / name).write_text(svg, encoding="utf-8")


if __name__ == "__main__":
    main()
