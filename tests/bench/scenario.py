# SPDX-License-Identifier: GPL-2.0-only
"""What a scenario is. Each file in scenarios/ registers its own, and its targets."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from stats import Estimate

if TYPE_CHECKING:
    from results import Results
    from trial import Trial

DEFAULT_KB = 128
# What tuned's throughput-performance profile sets.
TUNED_KB = 4096
# The values that could be the best one for a whole machine.
SWEEP_KB = (DEFAULT_KB, 256, 1024, TUNED_KB)
# These are run only in the scenarios in which they can be best.
SMALLEST_KB, LARGEST_KB = 16, 8192
READS, JOBS = "Reads", "Whole jobs"
# The usual number of runs of each setting. If fewer are asked for, they are shown but not kept.
MIN_RUNS = 3
# An untuned job of this length is not run a third time if two runs are within this share of
# each other. Another setting without the agent is run only once if it takes twice as long.
SLOW_JOB_S, STEADY_SHARE = 2, 0.01
# The tag of a whole job that is held to its limit.
JOB = "job"
# The tag of a whole job that waits for one thing at a time, so that its waits add up to its time.
SERIAL = "serial"
MET, MISSED, NOT_RESOLVED, NOT_MEASURED = "met", "**missed**", "not resolved", "not measured"
TIME, SAVED = "time (s)", "estimate of time saved (s)"


@dataclass(frozen=True)
class Setting:
    """What a scenario runs under."""

    name: str
    read_ahead_kb: int = DEFAULT_KB
    # The agent's command and its options, such as ("run", "--set", "write_behind=append").
    agent: tuple[str, ...] = ()
    # For the scenario's own use, such as a page-cluster value.
    value: int | None = None
    # Neither the agent nor a static value, but something like running vmtouch first.
    other_means: bool = False
    # It counts something, so that a second run would give the same.
    once: bool = False

    def is_static(self) -> bool:
        return not self.agent and not self.other_means


# Runs only when it is asked for by name, in the scenarios that are tagged SERIAL.
DRY_RUN = Setting("dry-run", agent=("run", "--dry-run"))


def size_name(kb: int) -> str:
    return f"{kb // 1024}M" if kb >= 1024 else f"{kb}K"


def static(kb: int) -> Setting:
    return Setting(size_name(kb), kb)


def pagepilot(start_kb: int = DEFAULT_KB) -> Setting:
    name = "pagepilot" if start_kb == DEFAULT_KB else f"pagepilot-{size_name(start_kb)}"
    return Setting(name, start_kb, ("run",))


def sweep(*starts_kb: int, also_kb: Sequence[int] = ()) -> list[Setting]:
    """The static values, and the agent from each start. The first start is the untuned one."""
    return [*map(static, sorted({*SWEEP_KB, *also_kb, *starts_kb})),
            *map(pagepilot, starts_kb or [DEFAULT_KB])]


def no_sweep(*starts_kb: int) -> list[Setting]:
    """For reads that the kernel does not read ahead for, so that no static value can matter."""
    starts_kb = starts_kb or (DEFAULT_KB,)
    return [*map(static, starts_kb), *map(pagepilot, starts_kb)]


@dataclass
class Sample:
    """One run. Of `speed`, more is better; `figures` are named with their units."""

    speed: float
    device_mb_per_s: float = 0
    figures: dict[str, float] = field(default_factory=dict)
    # When each operation ended, for the scenario's `finish`. It is not stored.
    events_s: list[float] = field(default_factory=list)


Finish = Callable[[dict[str, list[Sample]]], None]


@dataclass
class Scenario:
    name: str
    title: str
    run: Callable[[Trial], Sample]
    profile: str
    unit: str
    settings: Sequence[Setting]
    # READS and JOBS have tables of their own kind; any other group gets a row for each setting.
    group: str
    # "steady": held to the best static value. "prefetch": has backward or strided reads.
    # "suite": counts in the mean over READS although it is in another group.
    # "gain": timed until it is up to speed. Also JOB and SERIAL.
    tags: frozenset[str]
    # In a round, each setting runs once. More are needed where a few percent matter.
    rounds: int
    # The name of the same scenario on its first disk.
    base: str
    # Adds the figures that depend on the runs of several settings.
    finish: Finish | None

    def needs_run(self, setting: Setting, done: Sequence[Sample]) -> bool:
        """Whether a setting is to run again. How well the agent does has no bearing on that."""
        if not done:
            return True
        if setting.once:
            return False
        if setting.agent:
            return len(done) < self.rounds
        untuned = setting in self.untuned()
        if JOB in self.tags:
            times_s = [sample.figures[TIME] for sample in done]
            if not untuned and min(times_s) >= 2 * SLOW_JOB_S:
                return False
            if (len(done) > 1 and self.rounds == MIN_RUNS and min(times_s) >= SLOW_JOB_S
                    and max(times_s) <= (1 + STEADY_SHARE) * min(times_s)):
                return False
        # No target compares the agent with these, so they need no pairs.
        unpaired = setting.other_means or (self.profile == "host" and not untuned)
        return len(done) < (min(self.rounds, MIN_RUNS) if unpaired else self.rounds)

    def optional_settings(self) -> list[Setting]:
        return [DRY_RUN] if SERIAL in self.tags else []

    def untuned(self) -> list[Setting]:
        """The first setting with the agent, after the first without it that starts the same."""
        agents = [setting for setting in self.settings if setting.agent][:1]
        plain = [setting for setting in self.settings if setting.is_static()
                 and all(setting.read_ahead_kb == agent.read_ahead_kb for agent in agents)]
        return plain[:1] + agents


@dataclass
class Target:
    """`measured` is None until the runs that it needs have been made."""

    scenario: str
    text: str
    measured: float | Estimate | None
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "x"

    def outcome(self) -> str:
        """A confidence interval that reaches across a bound leaves the target unresolved."""
        if self.measured is None:
            return NOT_MEASURED
        low, high = ((self.measured.low, self.measured.high) if isinstance(self.measured, Estimate)
                     else (self.measured, self.measured))
        floor = -math.inf if self.at_least is None else self.at_least
        ceiling = math.inf if self.at_most is None else self.at_most
        if floor <= low and high <= ceiling:
            return MET
        return MISSED if high < floor or low > ceiling else NOT_RESOLVED


Runner = Callable[["Trial"], Sample]
SCENARIOS: dict[str, Scenario] = {}
TARGET_SOURCES: list[Callable[[Results], Iterable[Target]]] = []


def scenario(name: str, title: str, *, profiles: Sequence[str] = ("cloud",), unit: str = "MB/s",
             settings: Sequence[Setting] = (), group: str = READS, tags: Iterable[str] = (),
             rounds: int = MIN_RUNS, finish: Finish | None = None) -> Callable[[Runner], Runner]:
    """Registers NAME on the first profile, and NAME-PROFILE, from one start, on the others."""
    def register(run: Runner) -> Runner:
        for profile in profiles:
            first = profile == profiles[0]
            key = name if first else f"{name}-{profile}"
            chosen = [setting for setting in settings or sweep() if first or group != READS
                      or not setting.agent or setting.read_ahead_kb == DEFAULT_KB]
            SCENARIOS[key] = Scenario(key, title, run, profile, unit, chosen, group,
                                      frozenset(tags), rounds, name, finish)
        return run
    return register


def targets(source: Callable[[Results], Iterable[Target]]) -> None:
    TARGET_SOURCES.append(source)


def load_scenarios() -> None:
    names = sorted(path.stem for path in Path(__file__).with_name("scenarios").glob("*.py"))
    for name in ["readers", *names]:
        importlib.import_module(f"scenarios.{name}")
    # Each group runs in one piece, and the synthetic readers lead.
    ordered = sorted(SCENARIOS.items(), key=lambda item: (item[1].group != READS, item[1].group))
    SCENARIOS.clear()
    SCENARIOS.update(ordered)
