# SPDX-License-Identifier: GPL-2.0-only
"""Results as Markdown."""

import math
from collections.abc import Iterable, Sequence

from results import Results, Series
from scenario import (DEFAULT_KB, LARGEST_KB, SCENARIOS, SMALLEST_KB, SWEEP_KB, TARGET_SOURCES,
                      TUNED_KB, Scenario, Target, size_name)
from stats import Estimate, ratio


def digits(value: float) -> str:
    """Three significant digits, without an exponent. Only a time can be infinite."""
    if math.isinf(value):
        return "never"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}" if value else "0"


def times(value: float | None) -> str:
    return "" if value is None else f"{digits(value)}x"


def amount(value: float | None, unit: str) -> str:
    if value is None:
        return "(not measured)"
    return digits(value) + ("" if math.isinf(value) else unit if unit in ("x", "%") else f" {unit}")


def estimate_cell(estimate: Estimate | None) -> str:
    if not estimate:
        return ""
    interval = ("one pair" if math.isinf(estimate.high)
                else f"{digits(estimate.low)} to {digits(estimate.high)}")
    return f"{times(estimate.value)} ({interval})"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Padded, so that it reads well in a terminal too."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    return "".join("| " + " | ".join(map(str.ljust, line, widths)) + " |\n" for line in lines)


def speed_cell(series: Series | None) -> str:
    if not series:
        return ""
    spread = f" ±{series.spread_percent():.0f}%" if len(series.samples) > 1 else ""
    device = f" ({digits(series.device_mb_per_s())})" if series.device_mb_per_s() else ""
    return digits(series.speed()) + spread + device


def figures_cell(figures: dict[str, float]) -> str:
    return "; ".join(f"{name} {digits(value)}" for name, value in figures.items())


def reads_table(results: Results, scenarios: Sequence[Scenario]) -> str:
    rows = []
    for scenario in scenarios:
        name, measured = scenario.name, results.measured(scenario.name)
        best, speed = results.best_static(name), results.speed(name, "pagepilot")
        default, tuned = size_name(DEFAULT_KB), size_name(TUNED_KB)
        rows.append([f"`{name}`", scenario.title, scenario.profile, scenario.unit,
                     speed_cell(measured.get(default)), speed_cell(measured.get(tuned)),
                     f"{best}: {speed_cell(measured[best])}" if best else "",
                     speed_cell(measured.get("pagepilot")),
                     times(ratio(speed, results.speed(name, default))),
                     times(ratio(speed, results.best_static_speed(name)))])
    return table(["scenario", "workload", "disk", "unit", "128 KiB", "4 MiB", "best static",
                  "pagepilot", "against 128 KiB", "against best"], rows)


def sweep_table(results: Results, scenarios: Sequence[Scenario]) -> str:
    values = [size_name(kb) for kb in (SMALLEST_KB, *SWEEP_KB, LARGEST_KB)
              if kb not in (DEFAULT_KB, TUNED_KB)]
    rows = []
    for scenario in scenarios:
        measured = results.measured(scenario.name)
        others = [f"{name.removeprefix('pagepilot-')}: {speed_cell(series)}"
                  for name, series in measured.items() if name.startswith("pagepilot-")]
        agent = measured.get(results.agent_setting(scenario.name))
        rows.append([f"`{scenario.name}`", *(speed_cell(measured.get(value)) for value in values),
                     "; ".join(others), figures_cell(agent.figures()) if agent else ""])
    return table(["scenario", *values, "pagepilot from another start", "with pagepilot"], rows)


def settings_table(results: Results, scenarios: Sequence[Scenario]) -> str:
    """A row for each setting, with all its figures."""
    rows = []
    for scenario in scenarios:
        title = [f"`{scenario.name}`", scenario.title, scenario.profile, scenario.unit]
        for setting, series in results.measured(scenario.name).items():
            rows.append([*title, setting, speed_cell(series), figures_cell(series.figures())])
            title = [""] * len(title)
    return table(["scenario", "workload", "disk", "unit", "setting", "speed", "other figures"],
                 rows)


def all_targets(results: Results) -> list[Target]:
    order = {name: index for index, name in enumerate(SCENARIOS)}
    return sorted((target for source in TARGET_SOURCES for target in source(results)),
                  key=lambda target: order.get(target.scenario, -1))


def targets_table(targets: Iterable[Target]) -> str:
    rows = []
    for target in targets:
        bounds = [f"{sign} {amount(bound, target.unit)}" for sign, bound in
                  (("≥", target.at_least), ("≤", target.at_most)) if bound is not None]
        measured = (estimate_cell(target.measured) if isinstance(target.measured, Estimate)
                    else "" if target.measured is None else amount(target.measured, target.unit))
        rows.append([f"`{target.scenario}`", target.text, ", ".join(bounds), measured,
                     target.outcome()])
    return table(["scenario", "measure", "target", "measured", "outcome"], rows)
