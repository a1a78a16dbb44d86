# SPDX-License-Identifier: GPL-2.0-only
"""What the agent costs where it has nothing to win."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from lab import MIB, Word, run
from measure import MB
from results import Results
from scenario import Sample, Setting, Target, pagepilot, scenario, targets
from scenarios.readers import big_file
from trial import Trial

GROUP = "Cost"
ON_AND_OFF = [Setting("off"), pagepilot()]
# Small enough for the CPU's caches, where a cost for each call shows most.
CACHED_BYTES = 1 * MIB
PASSES = 400
DIRECT_PASSES = 60
ROUNDS = 8


def read_rates(paths: list[Path]) -> list[float]:
    arguments: list[Word] = []
    for path in paths:
        arguments += ["--then", "--bytes", CACHED_BYTES, path]
    truth = json.loads(run("workload", *arguments[1:]))
    return [phase["total_bytes"] / phase["seconds"] for phase in truth["phases"]]


def write_rates(paths: list[Path]) -> list[float]:
    rates, page = [], bytes(4096)
    for path in paths:
        with path.open("r+b", buffering=0) as file:
            start_s = time.monotonic()
            for _ in range(CACHED_BYTES // len(page)):
                file.write(page)
            rates.append(CACHED_BYTES / (time.monotonic() - start_s))
    return rates


def cached_io(trial: Trial, writing: bool, beside_prefetch: bool) -> Sample:
    """A CPU's speed drifts by far more than the 1% that is to be seen here. So passes over the file
    take turns with passes over one in tmpfs, whose cached I/O reaches none of the agent's hooks.
    """
    path, other = trial.disk.zeros("cached", CACHED_BYTES // MIB), big_file(trial)
    yardstick = trial.tmpfs() / "cached"
    yardstick.write_bytes(bytes(CACHED_BYTES))
    trial.begin()
    with trial.disk.fast():
        run("workload", path)
    trial.start_agent()
    if beside_prefetch:
        # Slow enough for the untuned kernel, so that the reader's own CPU time is the same.
        trial.spawn("workload", "--pattern", "reverse", "--rate", "2M", other)
        time.sleep(0.15)
    rates = (write_rates if writing else read_rates)([path, yardstick] * PASSES)
    share = median(ours / theirs for ours, theirs in zip(rates[::2], rates[1::2]))
    return Sample(100 * share, figures={"speed (MB/s)": median(rates[::2]) / MB})


def register_cached_io(name: str, title: str, writing: bool, beside_prefetch: bool) -> None:
    scenario(name, title, settings=ON_AND_OFF, group=GROUP, rounds=ROUNDS, unit="% of tmpfs")(
        lambda trial: cached_io(trial, writing, beside_prefetch))


register_cached_io("cached-read", "cached 4 KiB reads", False, False)
register_cached_io("cached-write", "cached 4 KiB writes", True, False)
register_cached_io("cached-read-prefetch", "cached 4 KiB reads beside a backward reader",
                   False, True)
register_cached_io("cached-write-prefetch", "cached 4 KiB writes beside a backward reader",
                   True, True)


@scenario("direct-random", "random 4 KiB O_DIRECT reads", profiles=("fast",), settings=ON_AND_OFF,
          group=GROUP, rounds=3 * ROUNDS)
def direct_random(trial: Trial) -> Sample:
    path = big_file(trial)
    trial.begin()
    trial.start_agent()
    # The loop device's thread and the FUSE server follow the reader onto its CPU or not, by
    # chance, which changes the speed far more than the agent could. The median pass hides that.
    arguments: list[Word] = []
    for seed in range(DIRECT_PASSES):
        arguments += ["--then", "--method", "direct", "--pattern", "random", "--seed", seed,
                      "--bytes", "1M", path]
    truth = json.loads(run("workload", *arguments[1:]))
    return Sample(median(one["total_bytes"] / one["seconds"] for one in truth["phases"]) / MB)


@targets
def cost_targets(results: Results) -> Iterator[Target]:
    for name, bound in (("cached-read", 0.99), ("cached-write", 0.99),
                        ("cached-read-prefetch", 0.97), ("cached-write-prefetch", 0.97),
                        ("sequential-fast", 0.97), ("random-pread-fast", 0.97),
                        ("direct-random", 0.98)):
        yield Target(name, "speed against no agent", results.paired_speedup(name), bound)
