# SPDX-License-Identifier: GPL-2.0-only
"""The ways to time a workload."""

import bisect
import json
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lab import BenchError, Disk, Word, run
from scenario import SAVED, Sample
from stats import geometric_mean, time_to_reach_s
from trial import Trial, wait_until

MB = 1e6
# The agent has this long to reach its gain; what counts is the speed after that.
SETTLE_S = 4.0
# To time the gain, a run goes on for this long, and its last seconds give the final speed.
GAIN_RUN_S, FINAL_S = 10.0, 3.0
GAIN_WINDOW_S = 0.5
GAIN = "gain after (s)"
# fio's options for a database that makes 50 small reads a second.
DATABASE: list[Word] = ["--rw=randread", "--bs=8k", "--rate_iops=50"]
# How many times as long the latency budget may make a neighbour wait.
MEDIAN_BOUND, P99_BOUND = 1.5, 2.0
# Time for the agent to take in the last events of a job that has ended.
LAST_EVENTS_S = 0.25


def number(pattern: str, text: str) -> float:
    """The figure that the pattern's group finds in a program's output."""
    found = re.search(pattern, text, re.MULTILINE)
    if not found:
        raise BenchError(f"no '{pattern}' in: {text[-2000:]}")
    return float(found[1])


def fio(path: Path, seconds: int, *options: Word, limit: Sequence[Word] = ()) -> Any:
    """Runs one fio job, without fio's own hints to the kernel, and returns its report."""
    output = run(*limit, "fio", "--name=job", f"--filename={path}", "--fadvise_hint=0",
                 "--time_based", f"--runtime={seconds}", "--output-format=json", *options)
    return json.loads(output)["jobs"][0]


def percentiles_ms(latencies: Any) -> tuple[float, float]:
    """The median and the 99th percentile of one kind of latency in fio's report."""
    return latencies["percentile"]["50.000000"] / 1e6, latencies["percentile"]["99.000000"] / 1e6


@contextmanager
def repeating(measure: Callable[[], float], pause_s: float) -> Iterator[list[float]]:
    values, over = [measure()], threading.Event()

    def repeat() -> None:
        while not over.wait(pause_s):
            values.append(measure())

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield values
    finally:
        over.set()
        thread.join()


class DeviceMeter:
    """What the block layer has read since this was made."""

    def __init__(self, disk: Disk):
        self._disk = disk
        self._bytes = disk.read_bytes()
        self.start_s = time.monotonic()

    def bytes(self) -> int:
        return self._disk.read_bytes() - self._bytes

    def seconds(self) -> float:
        return time.monotonic() - self.start_s

    def mb_per_s(self) -> float:
        return self.bytes() / self.seconds() / MB


class SavingMeter:
    """What the agent says that it has saved since this was made."""

    def __init__(self, trial: Trial):
        self._trial = trial
        self._before_s = trial.saved_s()

    def figures(self) -> dict[str, float]:
        if self._before_s is None:
            return {}
        time.sleep(LAST_EVENTS_S)
        after_s = self._trial.saved_s()
        return {} if after_s is None else {SAVED: after_s - self._before_s}


class Progress:
    """The log of `workload --progress`."""

    def __init__(self, text: str):
        self._rows = [[float(word) for word in line.split()] for line in text.splitlines()]
        self._times = [row[0] for row in self._rows]

    def _at(self, time_s: float, column: int) -> float:
        index = min(max(bisect.bisect(self._times, time_s), 1), len(self._rows) - 1)
        before, after = self._rows[index - 1], self._rows[index]
        share = (time_s - before[0]) / (after[0] - before[0]) if after[0] > before[0] else 1
        return before[column] + min(max(share, 0), 1) * (after[column] - before[column])

    def mb_per_s(self, start_s: float, end_s: float) -> float:
        """Time spent evicting between passes is the benchmark's own, and is left out."""
        reading_s = end_s - start_s - (self._at(end_s, 2) - self._at(start_s, 2))
        read_bytes = self._at(end_s, 1) - self._at(start_s, 1)
        return read_bytes / reading_s / MB if reading_s > 0 else 0


def times_the_gain(trial: Trial) -> bool:
    """Only the agent's first start on a scenario's first disk gets the longer run."""
    scenario = trial.scenario
    return ("gain" in scenario.tags and scenario.name == scenario.base
            and trial.setting == scenario.untuned()[-1])


def steady(trial: Trial, *readers: Sequence[Word], memory_mib: int = 0, warm_s: float = 0.25,
           window_s: float = 0.6, settle_s: float = SETTLE_S, names: Sequence[str] = ()) -> Sample:
    """Starts `workload` with each list of arguments, then the agent, and times a window.

    The speed is the readers' sum. If they have names, it is their geometric mean, and each one's
    speed is a figure. With a memory limit, they share it unless they have names.
    """
    trial.begin()
    paths = [trial.folder / f"progress-{index}" for index in range(len(readers))]
    limit: list[Word] = []
    processes = []
    for path, arguments in zip(paths, readers):
        if memory_mib and (names or not limit):
            limit = trial.limited(memory_mib)
        processes.append(trial.spawn(*limit, "workload", "--loop", "evict", "--progress", path,
                                     *arguments))
    wait_until(lambda: all(path.exists() and path.stat().st_size for path in paths)
               or any(process.poll() is not None for process in processes), "the readers")
    time.sleep(warm_s)

    start_s = time.monotonic()
    if trial.setting.agent:
        trial.start_agent()
        time.sleep(max(start_s + settle_s - time.monotonic(), 0))
    meter = DeviceMeter(trial.disk)
    time.sleep(window_s)
    device_bytes, end_s = meter.bytes(), time.monotonic()
    if times_the_gain(trial):
        time.sleep(max(start_s + GAIN_RUN_S - end_s, 0))
    for process in processes:
        if process.poll() is not None:
            raise BenchError("a reader ended early")
        process.terminate()
    if any(process.wait() for process in processes):
        raise BenchError("a reader failed")

    logs = [Progress(path.read_text()) for path in paths]

    def speed(from_s: float, to_s: float) -> float:
        rates = [log.mb_per_s(from_s, to_s) for log in logs]
        return geometric_mean(rates) if names else sum(rates)

    sample = Sample(speed(meter.start_s, end_s), device_bytes / (end_s - meter.start_s) / MB)
    for name, log in zip(names, logs):
        sample.figures[f"{name} (MB/s)"] = log.mb_per_s(meter.start_s, end_s)
    if times_the_gain(trial):
        final = speed(start_s + GAIN_RUN_S - FINAL_S, start_s + GAIN_RUN_S)
        sample.figures["final (MB/s)"] = final
        sample.figures[GAIN] = time_to_reach_s(
            lambda from_s, to_s: speed(start_s + from_s, start_s + to_s), final, GAIN_RUN_S,
            GAIN_WINDOW_S)
    return sample


def self_timed(trial: Trial, pattern: str, *command: Word, scale: float = 1) -> Sample:
    """Runs a benchmark program that prints its own speed. The caller has called begin()."""
    trial.start_agent()
    meter = DeviceMeter(trial.disk)
    output = run(*command)
    return Sample(number(pattern, output) * scale, meter.mb_per_s())
