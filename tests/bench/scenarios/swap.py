# SPDX-License-Identifier: GPL-2.0-only
"""Swap readahead: one process that touches three times the memory that it may have."""

import json
import resource
import signal
import time
from collections.abc import Iterator
from pathlib import Path

from lab import BenchError, Disk, run
from measure import MB
from results import Results
from scenario import Sample, Setting, Target, scenario, targets
from trial import Trial, wait_until

GROUP = "Swap"
UNIT = "pages/s"
PAGE_CLUSTER = Path("/proc/sys/vm/page-cluster")
DEFAULT = Setting("page-cluster-3", value=3)
LARGEST = Setting("page-cluster-5", value=5)
AGENT = Setting("pagepilot", agent=("run",), value=3)
TOUCHED_MIB = 192
LIMIT_MIB = 64
# The timed part ends 4 s after the first swap-in.
LEARN_S = 2.5
TIMED_S = 1.5
# What does not learn only needs the kernel's windows to open.
WARM_UP_S = 0.5
VALUE = "page-cluster at the end"
RANDOM = "random (pages/s)"
RANDOM_VALUE = "page-cluster when random"


def swap(trial: Trial, *patterns: str) -> list[Sample]:
    """One sample for each pattern, taken in turn by one process."""
    if len(Path("/proc/swaps").read_text().splitlines()) > 1:
        raise BenchError("the machine has swap of its own: swapoff first")
    disk = Disk(trial.lab, "cloud", 3 * TOUCHED_MIB, filesystem="")
    # The disk keeps what was written to it in memory.
    trial.undo.callback(trial.lab.call, "lab_remove_disk", trial.lab.variable("DISK"))
    trial.set(PAGE_CLUSTER, str(trial.setting.value))
    run("mkswap", disk.device)
    trial.lab.call("lab_defer", f"swapoff {disk.device}")
    run("swapon", disk.device)
    trial.undo.callback(run, "swapoff", disk.device)

    output = trial.folder / "steps"
    lead_s = LEARN_S if trial.setting.agent else WARM_UP_S
    steps = [f"{pattern}={seconds}" for pattern in patterns for seconds in (lead_s, TIMED_S)]

    def after_step(count: int) -> dict[str, float]:
        wait_until(lambda: output.read_text().count("\n") > count or process.poll(), "swapper")
        if process.poll():
            raise BenchError(f"swapper ended with status {process.returncode}")
        step: dict[str, float] = json.loads(output.read_text().splitlines()[count])
        return step

    with disk.fast():
        process = trial.spawn(*trial.limited(LIMIT_MIB), "swapper", f"{TOUCHED_MIB}M", "wait",
                              *steps, stdout=output)
        after_step(0)
    trial.start_agent(device=disk.device)
    process.send_signal(signal.SIGUSR1)
    samples = []
    for index in range(len(patterns)):
        # Asleep for most of it: the disk and the process need the CPUs.
        time.sleep(lead_s + TIMED_S - 0.1)
        value = int(PAGE_CLUSTER.read_text())
        step = after_step(3 + 2 * index)
        read_mb = step["pages_read"] * resource.getpagesize() / MB
        samples.append(Sample(step["pages"] / step["seconds"], read_mb / step["seconds"],
                              {VALUE: value}))
    return samples


@scenario("swap-sequential", f"{TOUCHED_MIB} MiB in order, under a {LIMIT_MIB} MiB limit",
          group=GROUP, unit=UNIT, settings=[DEFAULT, LARGEST, AGENT])
def sequential(trial: Trial) -> Sample:
    return swap(trial, "sequential")[0]


@scenario("swap-phases", "in order, at random, and in order again, which is timed", group=GROUP,
          unit=UNIT, settings=[DEFAULT, AGENT])
def phases(trial: Trial) -> Sample:
    _, middle, last = swap(trial, "sequential", "random", "sequential")
    last.figures |= {RANDOM: middle.speed, RANDOM_VALUE: middle.figures[VALUE]}
    return last


@targets
def swap_targets(results: Results) -> Iterator[Target]:
    for name, text, at_least in (("swap-sequential", "speed within 4 s", 2.3),
                                 ("swap-phases", "speed within 4 s of the change to order", 2.3)):
        yield Target(name, f"{text}, against the default", results.speedup(name), at_least)
    yield Target("swap-phases", "speed after the change to random, against the default",
                 results.paired_speedup("swap-phases", RANDOM), 0.95)
