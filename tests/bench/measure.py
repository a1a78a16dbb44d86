# SPDX-License-Identifier: GPL-2.0-only
"""The ways to time a workload."""

import bisect
import math
import os
import re
import select
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from lab import BenchError, Disk, Word, run
from scenario import DEFAULT_KB, SAVED, TIME, Sample
from trial import PATIENCE_S, Trial, stop, wait_until

MB = 1e6
# The agent has this long to reach its gain; what counts is the speed after that.
SETTLE_S = 4.0
# The gain is reached when the speed over GAIN_WINDOW_S is this share of the final one.
GAIN_SHARE = 0.9
GAIN_WINDOW_S = 0.5
GAIN = "gain after (s)"
# A static value has nothing to learn, so a sweep needs only this much of a long job.
SWEEP_LIMIT_S = 1.0
# Time for the agent to take in the last events of a job that has ended.
LAST_EVENTS_S = 0.25


def geometric_mean(values: Sequence[float]) -> float:
    return math.pow(math.prod(values), 1 / len(values))


def number(pattern: str, text: str) -> float:
    """The figure that the pattern's group finds in a program's output."""
    found = re.search(pattern, text, re.MULTILINE)
    if not found:
        raise BenchError(f"no '{pattern}' in: {text[-2000:]}")
    return float(found[1])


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


def gain_time_s(speed: Callable[[float, float], float], start_s: float, end_s: float,
                final: float) -> float:
    for tenth in range(round((end_s - start_s - GAIN_WINDOW_S) * 10)):
        at_s = start_s + tenth / 10
        if speed(at_s, at_s + GAIN_WINDOW_S) >= GAIN_SHARE * final:
            return tenth / 10
    return end_s - start_s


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
    if trial.setting.agent:
        sample.figures[GAIN] = gain_time_s(speed, start_s, end_s, sample.speed)
    return sample


def time_limit_s(trial: Trial) -> float:
    """The untuned kernel and the agent run a job to its end."""
    whole = trial.setting.agent or trial.setting.read_ahead_kb == DEFAULT_KB
    return PATIENCE_S if whole else SWEEP_LIMIT_S


def job(trial: Trial, *command: Word, status: int = 0) -> Sample:
    """Times one process from start to exit, with the agent already running.

    The speed is the bytes that its read calls returned, by the kernel's count, over that time.
    """
    trial.begin()
    trial.start_agent()
    saving, meter = SavingMeter(trial), DeviceMeter(trial.disk)
    process = trial.spawn(*command)
    handle = os.pidfd_open(process.pid)
    trial.undo.callback(os.close, handle)
    finished = bool(select.select([handle], [], [], time_limit_s(trial))[0])
    if not finished:
        process.terminate()
        select.select([handle], [], [], PATIENCE_S)
    seconds, device_mb_per_s = meter.seconds(), meter.mb_per_s()
    # Not yet reaped, so its counts are still there.
    read_bytes = number(r"^rchar: (\d+)", Path(f"/proc/{process.pid}/io").read_text())
    if stop(process) != status and finished:
        raise BenchError(f"{command[0]} failed")
    figures = {TIME: seconds} | saving.figures() if finished else {}
    return Sample(read_bytes / seconds / MB, device_mb_per_s, figures)


def self_timed(trial: Trial, pattern: str, *command: Word, scale: float = 1) -> Sample:
    """Runs a benchmark program that prints its own speed. The caller has called begin()."""
    trial.start_agent()
    meter = DeviceMeter(trial.disk)
    output = run(*command)
    return Sample(number(pattern, output) * scale, meter.mb_per_s())
