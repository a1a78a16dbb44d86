# SPDX-License-Identifier: GPL-2.0-only
"""What a scenario is. Each file in scenarios/ registers its own, and its targets."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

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
READS = "Reads"
# The tag of a whole job that waits for one thing at a time, so that its waits add up to its time.
SERIAL = "serial"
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


@dataclass
class Scenario:
    name: str
    title: str
    run: Callable[[Trial], Sample]
    profile: str
    unit: str
    settings: Sequence[Setting]
    # READS share the main table and the chart; any other group gets a table of its own.
    group: str
    # "steady": held to the best static value. "prefetch": has backward or strided reads.
    tags: frozenset[str]
    # Multiplies the number of runs, where small differences matter.
    repeats: int

    def optional_settings(self) -> list[Setting]:
        return [DRY_RUN] if SERIAL in self.tags else []

    def untuned(self) -> list[Setting]:
        """The first setting with the agent, after the first without it that starts the same."""
        agents = [setting for setting in self.settings if setting.agent][:1]
        plain = [setting for setting in self.settings if not setting.agent
                 and all(setting.read_ahead_kb == agent.read_ahead_kb for agent in agents)]
        return plain[:1] + agents


@dataclass
class Target:
    """`measured` is None until the runs that it needs have been made."""

    scenario: str
    text: str
    measured: float | None
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "x"

    def met(self) -> bool:
        return (self.measured is not None
                and (self.at_least is None or self.measured >= self.at_least)
                and (self.at_most is None or self.measured <= self.at_most))


Runner = Callable[["Trial"], Sample]
SCENARIOS: dict[str, Scenario] = {}
TARGET_SOURCES: list[Callable[[Results], Iterable[Target]]] = []


def scenario(name: str, title: str, *, profiles: Sequence[str] = ("cloud",), unit: str = "MB/s",
             settings: Sequence[Setting] = (), group: str = READS, tags: Iterable[str] = (),
             repeats: int = 1) -> Callable[[Runner], Runner]:
    """Registers NAME on the first profile, and NAME-PROFILE, from one start, on the others."""
    def register(run: Runner) -> Runner:
        for profile in profiles:
            first = profile == profiles[0]
            key = name if first else f"{name}-{profile}"
            chosen = [setting for setting in settings or sweep() if first or group != READS
                      or not setting.agent or setting.read_ahead_kb == DEFAULT_KB]
            SCENARIOS[key] = Scenario(key, title, run, profile, unit, chosen, group,
                                      frozenset(tags), repeats)
        return run
    return register


def targets(source: Callable[[Results], Iterable[Target]]) -> None:
    TARGET_SOURCES.append(source)


def load_scenarios() -> None:
    # The synthetic readers lead the tables.
    names = sorted(path.stem for path in Path(__file__).with_name("scenarios").glob("*.py"))
    for name in ["readers", "programs", "databases", *names]:
        importlib.import_module(f"scenarios.{name}")
