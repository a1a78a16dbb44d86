# SPDX-License-Identifier: GPL-2.0-only
"""Raw results, one JSON file for each scenario, and the medians drawn from them."""

import hashlib
import json
import os
import platform
import re
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import median

from lab import PAGEPILOT, run
from scenario import SCENARIOS, Sample
from stats import Estimate, paired_ratio, ratio

FORMAT_VERSION = 1


def describe_build() -> str:
    """The agent's version, and a digest of its binary, which tells any two builds apart."""
    digest = hashlib.sha256(PAGEPILOT.read_bytes()).hexdigest()
    return f"{run(PAGEPILOT, '--version').splitlines()[0]} (SHA-256 {digest[:12]})"


def describe_machine() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    kernel = ".".join(platform.release().split(".")[:2])
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / (1 << 30)
    return (f"Linux {kernel}, {os.cpu_count()} CPUs ({model[1] if model else platform.machine()}), "
            f"{memory_gib:.0f} GiB of memory")


@dataclass
class Series:
    """The runs of one setting. Series with the same `batch` were run in turn."""

    samples: list[Sample]
    batch: str
    machine: str
    build: str

    def speed(self) -> float:
        return median(sample.speed for sample in self.samples)

    def spread_percent(self) -> float:
        """Half the distance between the slowest and the fastest run."""
        speeds = [sample.speed for sample in self.samples]
        return 50 * (max(speeds) - min(speeds)) / self.speed()

    def device_mb_per_s(self) -> float:
        return median(sample.device_mb_per_s for sample in self.samples)

    def figures(self) -> dict[str, float]:
        return {name: median(sample.figures[name] for sample in self.samples)
                for name in self.samples[0].figures
                if all(name in sample.figures for sample in self.samples)}


class Results:
    """Every query gives None for what has not been measured."""

    def __init__(self, folder: Path):
        self._folder = folder
        self._batch = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        self._series = {name: self._load(name) for name in SCENARIOS}

    def _load(self, scenario: str) -> dict[str, Series]:
        path = self._folder / f"{scenario}.json"
        if not path.exists():
            return {}
        try:
            stored = json.loads(path.read_text())
            if stored["version"] != FORMAT_VERSION:
                raise ValueError(f"version {stored['version']}")
            return {name: Series([Sample(**sample) for sample in series["samples"]],
                                 series["batch"], series["machine"], series.get("build", ""))
                    for name, series in stored["settings"].items()}
        except (ValueError, KeyError, TypeError) as error:
            raise SystemExit(f"bench: cannot use {path} ({error}); remove it") from error

    def replace(self, scenario: str, samples: dict[str, list[Sample]], build: str) -> None:
        """Settings that were not run keep their earlier results."""
        for setting, runs in samples.items():
            self._series[scenario][setting] = Series([replace(one, events_s=[]) for one in runs],
                                                     self._batch, describe_machine(), build)

    def every_series(self) -> list[Series]:
        return [series for name in SCENARIOS for series in self.measured(name).values()]

    def resume(self, build: str) -> None:
        """Makes what follows a part of the stored run, which must be of the same build."""
        for series in self.every_series():
            if series.build != build:
                raise SystemExit(f"bench: the run in {self._folder} is of another build, "
                                 f"{series.build}; start a new one, without --missing")
            self._batch = series.batch

    def faults(self) -> list[str]:
        """Why these results are not one whole run of one build. Empty if they are."""
        everything, found = self.every_series(), []
        builds = sorted({series.build for series in everything})
        if len(builds) > 1 or "" in builds:
            found.append(f"not of one known build: {', '.join(one or '?' for one in builds)}")
        runs = sorted({f"{series.batch} on {series.machine}" for series in everything})
        if len(runs) > 1:
            found.append(f"not of one run: {'; '.join(runs)}")
        if partial := [name for name in SCENARIOS if not self.complete(name)]:
            found.append(f"not measured in full: {', '.join(partial)}")
        return found

    def save(self, scenario: str) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        settings = {name: asdict(series) for name, series in self._series[scenario].items()}
        draft = self._folder / f"{scenario}.tmp"
        draft.write_text(json.dumps({"version": FORMAT_VERSION, "settings": settings}, indent=1))
        draft.replace(draft.with_suffix(".json"))

    def measured(self, scenario: str) -> dict[str, Series]:
        """In the order of the scenario's settings."""
        stored, known = self._series[scenario], SCENARIOS[scenario]
        return {setting.name: stored[setting.name]
                for setting in (*known.settings, *known.optional_settings())
                if setting.name in stored}

    def complete(self, scenario: str) -> bool:
        stored, known = self._series[scenario], SCENARIOS[scenario]
        return all(setting.name in stored
                   and not known.needs_run(setting, stored[setting.name].samples)
                   for setting in known.settings)

    def speed(self, scenario: str, setting: str) -> float | None:
        series = self.measured(scenario).get(setting)
        return series.speed() if series else None

    def figure(self, scenario: str, setting: str, name: str) -> float | None:
        series = self.measured(scenario).get(setting)
        return series.figures().get(name) if series else None

    def amplification(self, scenario: str, setting: str) -> float | None:
        series = self.measured(scenario).get(setting)
        return series.device_mb_per_s() / series.speed() if series else None

    @staticmethod
    def agent_setting(scenario: str) -> str:
        return SCENARIOS[scenario].untuned()[-1].name

    def speedup(self, scenario: str) -> float | None:
        """The agent against the value that it started from."""
        plain, agent = SCENARIOS[scenario].untuned()
        return ratio(self.speed(scenario, agent.name), self.speed(scenario, plain.name))

    def against_untuned(self, scenario: str, figure: str) -> float | None:
        plain, agent = SCENARIOS[scenario].untuned()
        return ratio(self.figure(scenario, agent.name, figure),
                     self.figure(scenario, plain.name, figure))

    def values(self, scenario: str, setting: str, figure: str = "") -> list[float]:
        """A figure, or else the speed, in each round. Empty unless every round has it."""
        series = self.measured(scenario).get(setting)
        if not series or (figure and figure not in series.figures()):
            return []
        return [sample.figures[figure] if figure else sample.speed for sample in series.samples]

    @staticmethod
    def paired(tops: list[float], bottoms: list[float]) -> Estimate | None:
        """Their ratio round by round, which cancels changes in the machine's speed.

        A setting that was too steady to repeat stands in the later rounds with its median.
        """
        if not tops or not bottoms:
            return None
        rounds = max(len(tops), len(bottoms))
        return paired_ratio(*(some + [median(some)] * (rounds - len(some))
                              for some in (tops, bottoms)))

    def compare(self, scenario: str, setting: str, other: str | None,
                figure: str = "") -> Estimate | None:
        return self.paired(self.values(scenario, setting, figure),
                           self.values(scenario, other or "", figure))

    def paired_speedup(self, scenario: str, figure: str = "") -> Estimate | None:
        plain, agent = SCENARIOS[scenario].untuned()
        return self.compare(scenario, agent.name, plain.name, figure)

    def best_static(self, scenario: str) -> str | None:
        """Known only when the whole sweep has been run."""
        measured = self.measured(scenario)
        names = [setting.name for setting in SCENARIOS[scenario].settings if setting.is_static()]
        if not names or any(name not in measured for name in names):
            return None
        return max(names, key=lambda name: measured[name].speed())

    def best_static_speed(self, scenario: str) -> float | None:
        best = self.best_static(scenario)
        return self.speed(scenario, best) if best else None

    def against_best(self, scenario: str) -> Estimate | None:
        """The agent, from the kernel's default, against the best static value."""
        return self.compare(scenario, "pagepilot", self.best_static(scenario))
