# SPDX-License-Identifier: GPL-2.0-only
"""The SVG chart: a row for each whole job and disk, on a logarithmic axis of time over limit."""

import math
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from limits import DISKS, FIRST, PLAIN, SECOND, STATIC, TOUCHED, jobs_on, over_limit
from results import Results
from scenario import Scenario

WIDTH, LEFT, RIGHT, GAP, TOP, ROW = 900, 150, 24, 44, 104, 22
PANEL = (WIDTH - LEFT - RIGHT - GAP) / 2
INK, GRID, BLUE, ORANGE = "#222222", "#dddddd", "#0b62b5", "#d97a00"
# Told apart by shape as well as by colour.
MARKS = {
    PLAIN: {"d": "m0 -8v16", "stroke": INK, "stroke-width": "2"},
    STATIC: {"d": "m-4 -4l8 8m0 -8l-8 8", "stroke": ORANGE, "stroke-width": "2"},
    TOUCHED: {"d": "m0 -5l5 9h-10z", "fill": "none", "stroke": ORANGE, "stroke-width": "1.5"},
    FIRST: {"d": "m-6 0a6 6 0 1 0 12 0a6 6 0 1 0 -12 0", "fill": "none", "stroke": BLUE,
            "stroke-width": "2"},
    SECOND: {"d": "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0 -7 0", "fill": BLUE},
}


def add_text(svg: Element, x: float, y: float, text: str, anchor: str = "start") -> None:
    SubElement(svg, "text", {"text-anchor": anchor}, x=f"{x:.0f}", y=f"{y + 4:.0f}").text = text


def add_mark(svg: Element, x: float, y: float, name: str) -> None:
    SubElement(svg, "path", MARKS[name], d=f"M{x:.1f} {y}{MARKS[name]['d']}")


def gather(results: Results, job: Scenario) -> dict[str, float]:
    return {way: value for way in MARKS if (value := over_limit(results, job, way))}


def add_panel(svg: Element, left: float, title: str, rows: list[dict[str, float]]) -> None:
    powers = [math.log2(value) for row in rows for value in row.values()]
    low, high = math.floor(min([0.0, *powers])), math.ceil(max([2.0, *powers]))
    bottom = TOP + ROW * len(rows)

    def x_of(value: float) -> float:
        return left + (math.log2(value) - low) / (high - low) * PANEL

    add_text(svg, left + PANEL / 2, TOP - 28, title, "middle")
    for power in range(low, high + 1):
        x = x_of(2.0 ** power)
        SubElement(svg, "path", d=f"M{x:.1f} {TOP - 14}V{bottom - 8}",
                   stroke=GRID if power else "#888888")
        add_text(svg, x, bottom + 4, f"{2 ** power}x" if power >= 0 else f"1/{2 ** -power}",
                 "middle")
    for index, row in enumerate(rows):
        y = TOP + index * ROW
        SubElement(svg, "path", d=f"M{left} {y}h{PANEL}", stroke="#f0f0f0")
        for way, value in row.items():
            add_mark(svg, x_of(value), y, way)


def chart(results: Results) -> str:
    panels = [{job.base: gather(results, job) for job in jobs_on(profile)} for profile in DISKS]
    names = sorted(panels[0], key=lambda name: -panels[0][name].get(PLAIN, 0))
    svg = Element("svg", {"font-family": "sans-serif", "font-size": "13"}, fill=INK,
                  xmlns="http://www.w3.org/2000/svg",
                  viewBox=f"0 0 {WIDTH} {TOP + ROW * len(names) + 24}")
    SubElement(svg, "rect", width="100%", height="100%", fill="white")
    add_text(svg, LEFT, 18, "Time from a cold cache, over the job's limit. Further left is faster.")
    x = LEFT
    for way in MARKS:
        add_mark(svg, x + 6, 46, way)
        add_text(svg, x + 18, 46, way)
        x += 36 + 6 * len(way)
    for index, name in enumerate(names):
        add_text(svg, LEFT - 14, TOP + index * ROW, name, "end")
    for index, (title, panel) in enumerate(zip(DISKS.values(), panels)):
        add_panel(svg, LEFT + index * (PANEL + GAP), title, [panel[name] for name in names])
    indent(svg)
    return tostring(svg, encoding="unicode") + "\n"
