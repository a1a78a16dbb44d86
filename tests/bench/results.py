# SPDX-License-Identifier: GPL-2.0-only
"""Raw results, one JSON file for each scenario, and the medians drawn from them."""

import json
import os
import platform
import re
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median

from scenario import SCENARIOS, Sample

FORMAT_VERSION = 1
# Fewer runs than this are shown, but neither kept nor published.
MIN_RUNS = 3


def ratio(top: float | None, bottom: float | None) -> float | None:
    return top / bottom if top is not None and bottom else None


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
                                 series["batch"], series["machine"])
                    for name, series in stored["settings"].items()}
        except (ValueError, KeyError, TypeError) as error:
            raise SystemExit(f"bench: cannot use {path} ({error}); remove it") from error

    def replace(self, scenario: str, samples: dict[str, list[Sample]]) -> None:
        """Settings that were not run keep their earlier results."""
        for setting, runs in samples.items():
            self._series[scenario][setting] = Series(runs, self._batch, describe_machine())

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
        return all(setting.name in self._series[scenario]
                   for setting in SCENARIOS[scenario].settings)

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

    def paired_speedup(self, scenario: str) -> float | None:
        """The same, as the median over rounds, which cancels changes in the machine's speed."""
        plain, agent = (self.measured(scenario).get(setting.name)
                        for setting in SCENARIOS[scenario].untuned())
        if not plain or not agent or plain.batch != agent.batch:
            return self.speedup(scenario)
        return median(ours.speed / theirs.speed
                      for ours, theirs in zip(agent.samples, plain.samples))

    def best_static(self, scenario: str) -> str | None:
        """Known only when the whole sweep has been run."""
        measured = self.measured(scenario)
        names = [setting.name for setting in SCENARIOS[scenario].settings if not setting.agent]
        if not names or any(name not in measured for name in names):
            return None
        return max(names, key=lambda name: measured[name].speed())

    def best_static_speed(self, scenario: str) -> float | None:
        best = self.best_static(scenario)
        return self.speed(scenario, best) if best else None

    def against_best(self, scenario: str) -> float | None:
        """The agent, from the kernel's default, against the best static value."""
        return ratio(self.speed(scenario, "pagepilot"), self.best_static_speed(scenario))
