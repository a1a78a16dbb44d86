# SPDX-License-Identifier: GPL-2.0-only
"""The SVG chart: a row for each read scenario, on a logarithmic axis of speed against 128 KiB."""

import math
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from results import Results, ratio
from scenario import DEFAULT_KB, READS, SCENARIOS, TUNED_KB, size_name
from tables import times

WIDTH, LEFT, RIGHT, TOP, ROW = 860, 170, 70, 84, 22
INK, GRID, BLUE, ORANGE = "#222222", "#dddddd", "#0b62b5", "#d97a00"
# Told apart by shape as well as by colour.
MARKS = {
    "4 MiB": {"d": "m-4 -4l8 8m0 -8l-8 8", "stroke": ORANGE, "stroke-width": "2"},
    "best static value": {"d": "m0 -8v16", "stroke": INK, "stroke-width": "2"},
    "pagepilot": {"d": "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0 -10 0", "fill": BLUE},
}


def add_text(svg: Element, x: float, y: float, text: str, anchor: str = "start") -> None:
    SubElement(svg, "text", {"text-anchor": anchor}, x=f"{x:.0f}", y=f"{y + 4:.0f}").text = text


def add_mark(svg: Element, x: float, y: float, name: str) -> None:
    SubElement(svg, "path", MARKS[name], d=f"M{x:.1f} {y}{MARKS[name]['d']}")


def gather(results: Results) -> dict[str, dict[str, float]]:
    rows = {}
    for name in (name for name, scenario in SCENARIOS.items() if scenario.group == READS):
        speeds = (results.speed(name, size_name(TUNED_KB)), results.best_static_speed(name),
                  results.speed(name, "pagepilot"))
        gains = (ratio(speed, results.speed(name, size_name(DEFAULT_KB))) for speed in speeds)
        row = {mark: gain for mark, gain in zip(MARKS, gains) if gain}
        if row:
            rows[name] = row
    return dict(sorted(rows.items(), key=lambda item: -item[1].get("pagepilot", 0)))


def chart(results: Results) -> str:
    rows = gather(results)
    powers = [math.log2(gain) for row in rows.values() for gain in row.values()]
    low, high = math.floor(min([-1.0, *powers])), math.ceil(max([1.0, *powers]))
    bottom = TOP + ROW * len(rows)

    def x_of(gain: float) -> float:
        return LEFT + (math.log2(gain) - low) / (high - low) * (WIDTH - LEFT - RIGHT)

    svg = Element("svg", {"font-family": "sans-serif", "font-size": "13"}, fill=INK,
                  xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {WIDTH} {bottom + 24}")
    SubElement(svg, "rect", width="100%", height="100%", fill="white")
    add_text(svg, LEFT, 18, "Speed against the kernel's default of 128 KiB, on modelled disks")
    for index, name in enumerate(MARKS):
        add_mark(svg, LEFT + 6 + index * 160, 46, name)
        add_text(svg, LEFT + 18 + index * 160, 46, name)
    for power in range(low, high + 1):
        x = x_of(2.0 ** power)
        SubElement(svg, "path", d=f"M{x:.1f} {TOP - 14}V{bottom - 8}",
                   stroke=GRID if power else "#888888")
        add_text(svg, x, bottom + 4, f"{2 ** power}x" if power >= 0 else f"1/{2 ** -power}",
                 "middle")
    for index, (name, row) in enumerate(rows.items()):
        y = TOP + index * ROW
        SubElement(svg, "path", d=f"M{LEFT} {y}H{WIDTH - RIGHT}", stroke="#f0f0f0")
        add_text(svg, LEFT - 14, y, name, "end")
        for mark, gain in row.items():
            add_mark(svg, x_of(gain), y, mark)
        add_text(svg, WIDTH - 10, y, times(row.get("pagepilot")), "end")
    indent(svg)
    return tostring(svg, encoding="unicode") + "\n"
