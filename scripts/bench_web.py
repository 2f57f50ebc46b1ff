"""Measures the demo, the report and the dashboard, and prints each figure beside its target.

.venv/bin/python scripts/bench_web.py [demo] [large] [live] [--minutes 30] [--keep DIR]
"""

import argparse
import contextlib
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import psutil
from browser import TESTBED, chromium, click_link, dashboard, visit
from playwright.sync_api import Page

from testbed.results.run import open_run

_LARGE = {
    "network": {"generator": {"model": "transit-stub", "nodes": 200}},
    "problem": {"kind": "multicast", "source": "n0", "receivers": {"random": 100}},
    "algorithm": "spt",
}
_LINK = "Denver", "Kansas City"
_CLICK_EVERY_S = 5
_WARM_UP_S = 10
# From the press of the mouse to the first paint after the map shows the link's new state.
_TIME_NEXT_CLICK = """() => {
    const pressed = new Promise(resolve => addEventListener("pointerdown", resolve, {once: true}));
    window.reaction = pressed.then(({target, timeStamp}) => new Promise(resolve => {
        new MutationObserver((_, observer) => {
            observer.disconnect();
            requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - timeStamp)));
        }).observe(target, {attributeFilter: ["aria-label"]});
    }));
}"""


def memory_mb(processes: Iterable[psutil.Process]) -> float:
    """Proportional set size, so that shared pages count once."""
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e6


def family(pid: int) -> list[psutil.Process]:
    with contextlib.suppress(psutil.Error):
        return [parent := psutil.Process(pid), *parent.children(recursive=True)]
    return []


def time_report(name: str, page: Path, *runs: Path) -> None:
    times_s = []
    for _ in range(3):
        began = time.perf_counter()
        subprocess.run([TESTBED, "report", *runs, "-o", page], check=True, capture_output=True)
        times_s.append(time.perf_counter() - began)
    print(
        f"report of {name}: {statistics.median(times_s):.1f} s (target 5 s), "
        f"{page.stat().st_size / 1e6:.1f} MB (target 15 MB)"
    )


def demo(folder: Path, _: float) -> None:
    began, peak_mb = time.perf_counter(), 0.0
    with subprocess.Popen([TESTBED, "demo", "-o", folder], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak_mb = max(peak_mb, memory_mb(family(process.pid)))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(1)
    if process.returncode:
        raise SystemExit("the demo failed")
    runs = sorted(record.parent for record in folder.glob("*/record.json"))
    verdicts = ", ".join(open_run(run).summary["verdict"] for run in runs)
    print(f"demo: {time.perf_counter() - began:.1f} s (targets 30 s and 60 s); {verdicts}")
    print(f"demo's peak memory: {peak_mb:.0f} MB (target 1500 MB)")
    time_report("one run", folder / "one.html", runs[0])
    time_report("two runs", folder / "two.html", *runs)


def large(folder: Path, _: float) -> None:
    folder.mkdir()
    (folder / "large.json").write_text(json.dumps(_LARGE))
    command = [TESTBED, "run", str(folder / "large.json"), "-o", str(folder / "run")]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    time_report("200 nodes and 100 receivers", folder / "large.html", folder / "run")


def frames_drawn(page: Page) -> list[int]:
    drawn = "all => all.map(canvas => Number(canvas.dataset.drawn))"
    return page.locator("canvas").evaluate_all(drawn)


def live(folder: Path, minutes: float) -> None:
    """Repair is on, and one link is cut and restored in turn for the whole time."""
    with chromium() as browser, dashboard("demo", "--live", "-o", folder) as (process, address):
        page = (seen := visit(browser, address)).page
        page.get_by_role("switch").click()
        page.wait_for_timeout(_WARM_UP_S * 1000)
        began, before = time.perf_counter(), frames_drawn(page)
        reactions_ms, rates, ours_mb, browser_mb = [], [], [], []
        while (lap := time.perf_counter()) - began < 60 * minutes:
            page.evaluate(_TIME_NEXT_CLICK)
            click_link(page, *_LINK)
            reactions_ms.append(page.evaluate("window.reaction"))
            page.wait_for_timeout(_CLICK_EVERY_S * 1000)
            drawn, lap_s = frames_drawn(page), time.perf_counter() - lap
            rates.append(min(b - a for a, b in zip(before, drawn, strict=True)) / lap_s)
            ours_mb.append(memory_mb(ours := family(process.pid)))
            others = set(psutil.Process().children(recursive=True)).difference(ours)
            browser_mb.append(memory_mb(one for one in others if one.name() != "node"))
            before = frames_drawn(page)
        page.get_by_role("button", name="Stop and report").click()
        stopped = time.perf_counter()
        if process.wait():
            raise SystemExit("the live run failed")
    summary = open_run(folder).summary
    print(
        f"slowest of {len(before)} tiles: {statistics.median(rates):.1f} frames/s at the median, "
        f"{min(rates):.1f} in the worst {_CLICK_EVERY_S} s (target 15)"
    )
    print(
        f"reaction to {len(reactions_ms)} clicks: {statistics.median(reactions_ms):.0f} ms at the "
        f"median, {max(reactions_ms):.0f} ms at most (target 300 ms)"
    )
    for name, sizes_mb in (("testbed", ours_mb), ("browser", browser_mb)):
        ends = (round(quarter * (len(sizes_mb) - 1) / 4) for quarter in range(5))
        shown = ", ".join(f"{sizes_mb[end]:.0f}" for end in ends)
        print(f"{name}'s memory by quarters of {minutes:g} minutes: {shown} MB (target: steady)")
    print(f"verdict: {summary['verdict']} (target trusted)", *summary["reasons"], sep="\n  ")
    print(f"console errors: {len(seen.errors)}; scored in {time.perf_counter() - stopped:.0f} s")


def main() -> None:
    sections = {section.__name__: section for section in (demo, large, live)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    parser.add_argument("--minutes", type=float, default=2, help="how long the dashboard runs")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - sections.keys():
        parser.error(f"there is no section {min(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for name in arguments.sections or sections:
            sections[name](folder / name, arguments.minutes)


if __name__ == "__main__":
    main()
