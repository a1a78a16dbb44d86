# SPDX-License-Identifier: GPL-2.0-only
"""The targets that all read scenarios share, and those over the suite as a whole."""

from collections.abc import Iterator, Sequence

from results import Results
from scenario import READS, SCENARIOS, SWEEP_KB, Scenario, Target, size_name, targets
from stats import geometric_mean, lowest, ratio


def static_speed(results: Results, scenario: Scenario, value: str) -> float | None:
    """A value that the scenario does not run counts as its best one, which favours that value."""
    if any(setting.name == value for setting in scenario.settings):
        return results.speed(scenario.name, value)
    return results.best_static_speed(scenario.name)


def against_best_single_value(results: Results, scenarios: Sequence[Scenario], text: str,
                              bound: float) -> Target:
    """The best single value is the one that leaves the agent the smallest mean gain."""
    means = {}
    for value in map(size_name, SWEEP_KB):
        gains = [ratio(results.speed(scenario.name, "pagepilot"),
                       static_speed(results, scenario, value)) for scenario in scenarios]
        if None in gains:
            return Target("suite", text, None, bound)
        means[value] = geometric_mean([gain for gain in gains if gain is not None])
    best = min(means, key=means.__getitem__)
    return Target("suite", f"{text} ({best}, {len(scenarios)} scenarios)", means[best], bound)


@targets
def suite_targets(results: Results) -> Iterator[Target]:
    reads = [scenario for scenario in SCENARIOS.values()
             if scenario.group == READS or "suite" in scenario.tags]
    text = "geometric mean against the best single static value"
    yield against_best_single_value(results, reads, text, 2)
    yield against_best_single_value(
        results, [scenario for scenario in reads if "prefetch" not in scenario.tags],
        f"{text}, without backward and strided reads", 1.1)

    for scenario in reads:
        if "steady" not in scenario.tags:
            continue
        name = scenario.name
        starts = [setting for setting in scenario.settings if setting.agent]
        yield Target(name, "worst start against the best static value",
                     lowest([results.compare(name, start.name, results.best_static(name))
                             for start in starts]), 0.9)
        yield Target(name, "worst start against that value left alone",
                     lowest([results.compare(name, start.name, size_name(start.read_ahead_kb))
                             for start in starts]), 0.97)
