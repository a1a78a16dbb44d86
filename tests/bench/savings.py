# SPDX-License-Identifier: GPL-2.0-only
"""The agent's estimate of the waiting time that it saved, against the time that a job gained."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from jobs import UNTUNED, with_history
from results import Results
from scenario import DRY_RUN, JOB, SAVED, SCENARIOS, SERIAL, TIME, Scenario, Target, targets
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


def saving(results: Results, name: str, history: bool) -> Saving | None:
    untuned = results.values(name, UNTUNED.name, TIME)
    tuned = results.values(name, "pagepilot", with_history(TIME) if history else TIME)
    if not untuned or not tuned:
        return None
    spread_s = sum(max(times_s) - min(times_s) for times_s in (untuned, tuned)) / 2
    return Saving(median(untuned), median(tuned), max(NO_GAIN_SHARE * median(untuned), spread_s))


def target(results: Results, name: str, history: bool, setting: str = "pagepilot") -> Target:
    text = "estimate of the waiting time saved" + (", with history" if history else "")
    found = saving(results, name, history)
    if not found:
        return Target(name, text, None, unit="s")
    estimate_s = results.figure(name, setting, with_history(SAVED) if history else SAVED)
    return Target(name, text, estimate_s, *found.bounds_s(), unit="s")


def serial_runs(scenarios: Iterable[Scenario]) -> list[tuple[str, bool]]:
    """The name of each job that has an estimate to check, and whether the run has history."""
    return [(scenario.name, history) for scenario in scenarios if SERIAL in scenario.tags
            for history in ((False, True) if JOB in scenario.tags else (False,))]


def savings_table(results: Results, scenarios: Sequence[Scenario]) -> str:
    def cell(estimate: Target) -> str:
        value = estimate.measured
        shown = f"{digits(value)}, " if isinstance(value, (int, float)) else ""
        return shown + estimate.outcome()

    dry = any(DRY_RUN.name in results.measured(scenario.name) for scenario in scenarios)
    rows = []
    for name, history in serial_runs(scenarios):
        if found := saving(results, name, history):
            rows.append([f"`{name}`" + (", with history" if history else ""),
                         *map(digits, (found.untuned_s, found.tuned_s, found.gained_s())),
                         " to ".join(map(digits, found.bounds_s())),
                         cell(target(results, name, history))])
            if dry:
                rows[-1].append("" if history else cell(target(results, name, False, DRY_RUN.name)))
    return table(["scenario", "untuned (s)", "tuned (s)", "gained (s)", "target (s)",
                  "estimate (s)", *(["dry run's estimate (s)"] if dry else [])], rows)


@targets
def saving_targets(results: Results) -> Iterator[Target]:
    for name, history in serial_runs(SCENARIOS.values()):
        yield target(results, name, history)
