# SPDX-License-Identifier: GPL-2.0-only
"""The agent's estimate of the waiting time that it saved, against the time that a job gained."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from results import Results
from scenario import DRY_RUN, SAVED, SCENARIOS, SERIAL, TIME, Scenario, Target, targets
from tables import digits, table

# The estimate may be off by this share of the gain.
TOLERANCE = 0.3
# A gain under this share of the untuned time, or under the runs' spread, counts as none.
NO_GAIN_SHARE = 0.05


@dataclass
class Saving:
    untuned_s: float
    tuned_s: float
    # A difference in time that is no larger than this may be chance.
    noise_s: float

    def gained_s(self) -> float:
        return self.untuned_s - self.tuned_s

    def bounds_s(self) -> tuple[float, float]:
        """The range in which an estimate is right."""
        gained_s = self.gained_s()
        if gained_s <= self.noise_s:
            return min(gained_s, 0) - self.noise_s, max(gained_s * (1 + TOLERANCE), self.noise_s)
        return gained_s * (1 - TOLERANCE), gained_s * (1 + TOLERANCE)


def saving(results: Results, scenario: Scenario) -> Saving | None:
    plain, agent = (results.measured(scenario.name).get(setting.name)
                    for setting in scenario.untuned())
    if not plain or not agent or TIME not in plain.figures() or TIME not in agent.figures():
        return None
    untuned_s, tuned_s = plain.figures()[TIME], agent.figures()[TIME]
    spread_s = (plain.spread_percent() * untuned_s + agent.spread_percent() * tuned_s) / 100
    return Saving(untuned_s, tuned_s, max(NO_GAIN_SHARE * untuned_s, spread_s))


def target(results: Results, scenario: Scenario, setting: str) -> Target:
    text = "estimate of the waiting time saved"
    found = saving(results, scenario)
    if not found:
        return Target(scenario.name, text, None, unit="s")
    return Target(scenario.name, text, results.figure(scenario.name, setting, SAVED),
                  *found.bounds_s(), unit="s")


def savings_table(results: Results, scenarios: Sequence[Scenario]) -> str:
    def cell(estimate: Target) -> str:
        if estimate.measured is None:
            return "not measured"
        return f"{digits(estimate.measured)}, {'met' if estimate.met() else '**missed**'}"

    rows = []
    for scenario in scenarios:
        if SERIAL in scenario.tags and (found := saving(results, scenario)):
            rows.append([f"`{scenario.name}`",
                         *map(digits, (found.untuned_s, found.tuned_s, found.gained_s())),
                         " to ".join(map(digits, found.bounds_s())),
                         cell(target(results, scenario, "pagepilot")),
                         cell(target(results, scenario, DRY_RUN.name))])
    return table(["scenario", "untuned (s)", "tuned (s)", "gained (s)", "target (s)",
                  "estimate (s)", "dry run's estimate (s)"], rows)


@targets
def saving_targets(results: Results) -> Iterator[Target]:
    for scenario in SCENARIOS.values():
        if SERIAL in scenario.tags:
            yield target(results, scenario, "pagepilot")
