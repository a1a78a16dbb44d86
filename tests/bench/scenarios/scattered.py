# SPDX-License-Identifier: GPL-2.0-only
"""Programs that miss all over a file, or that have advised random access."""

import time
from collections.abc import Iterator
from pathlib import Path

from jobs import READ, UNIT, Job, timed, whole_job
from lab import MIB, run
from measure import MB, number
from results import Results
from scenario import SERIAL, TIME, TUNED_KB, Sample, Target, no_sweep, scenario, targets
from scenarios.databases import rocksdb_reader
from scenarios.readers import big_file
from trial import Trial, wait_until

GROUP = "Scattered reads"
REFAULTED = "neighbour's refaults (MB)"
PYTHON = "/usr/bin/python3"

ADVISED_SCAN = """import mmap, sys
file = open(sys.argv[1], "rb")
pages = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
pages.madvise(mmap.MADV_RANDOM)
sum(pages[byte] for byte in range(0, len(pages), 4096))
"""
LOAD_SHARDS = """import numpy, random, sys
for seed, path in enumerate(sys.argv[1:]):
    shard = numpy.memmap(path, mode="r")
    for mib in random.Random(seed).sample(range(128), 128):
        numpy.array(shard[mib << 20:(mib + 1) << 20])
"""


@whole_job("index-scan", "sqlite3 walks an index of 400,000 random keys", host_rounds=12)
def index_scan(trial: Trial) -> Job:
    database = trial.disk.data("keys.db", lambda path: run("sqlite3", path, """
        PRAGMA journal_mode = off;
        CREATE TABLE keys (name TEXT, number INT);
        CREATE UNIQUE INDEX by_name ON keys (name);
        INSERT INTO keys SELECT hex(randomblob(32)), value FROM generate_series(1, 400000);
    """))
    return Job(["sqlite3", "-readonly", database, "SELECT name FROM keys ORDER BY name"],
               [database])


@whole_job("advised-scan", "a scan of 32 MiB under MADV_RANDOM", static_kb=())
def advised_scan(trial: Trial) -> Job:
    path = trial.disk.zeros("advised", 32)
    return Job([PYTHON, "-c", ADVISED_SCAN, path], [path])


def shards(trial: Trial) -> list[Path]:
    return [trial.disk.zeros(f"shard-{index}", 128) for index in range(4)]


@whole_job("model-shards", "numpy copies shuffled 1 MiB slices of four 128 MiB mappings",
           static_kb=(1024, TUNED_KB), host_rounds=12)
def model_shards(trial: Trial) -> Job:
    return Job([PYTHON, "-c", LOAD_SHARDS, *shards(trial)], shards(trial))


@whole_job("rocksdb-unlimited", "db_bench, 2,000 random reads of 250 MB, no memory limit",
           static_kb=())
def rocksdb_unlimited(trial: Trial) -> Job:
    return rocksdb_reader(trial, "--reads=2000")


@scenario("few-lookups", "300 lookups in a 2 GiB file", unit=UNIT, settings=no_sweep(), group=GROUP,
          tags=[SERIAL], rounds=6)
def few_lookups(trial: Trial) -> Sample:
    path = big_file(trial)
    job = Job(["workload", "--pattern", "random", "--bytes", 300 * 4096, path], [path])
    return timed(trial, lambda _: job)


@scenario("shared-limit", "random reads of 200 MiB, under a 256 MiB limit that a neighbour's hot "
          "set fills to 70%", unit=UNIT, settings=no_sweep(), group=GROUP)
def shared_limit(trial: Trial) -> Sample:
    hot, cold = trial.disk.zeros("hot", 180), trial.disk.zeros("cold", 200)
    trial.begin()
    trial.start_agent()
    limit = trial.limited(256)
    neighbour = trial.spawn(*limit, "workload", "--size", "64K", "--loop", "cached", "--rate",
                            "400M", hot)

    def count(name: str) -> float:
        return number(rf"^{name}: (\d+)", Path(f"/proc/{neighbour.pid}/io").read_text())

    wait_until(lambda: count("rchar") > 3 * 180 * MIB, "the hot set")
    before, start_s = count("read_bytes"), time.monotonic()
    run(*limit, "workload", "--pattern", "random", "--bytes", "10M", cold)
    seconds = time.monotonic() - start_s
    return Sample(60 / seconds, 0, {TIME: seconds, REFAULTED: (count("read_bytes") - before) / MB})


@targets
def scattered_targets(results: Results) -> Iterator[Target]:
    for name, bound in (("index-scan", 15), ("advised-scan", 30), ("model-shards", 2.5),
                        ("rocksdb-unlimited", 5)):
        yield Target(name, "speed against no agent", results.speedup(name), bound)
    yield Target("few-lookups", "speed against no agent", results.paired_speedup("few-lookups"),
                 0.97)
    yield Target("few-lookups", "bytes read, against no agent",
                 results.against_untuned("few-lookups", READ), at_most=5)
    tuned, untuned = (results.figure("shared-limit", name, REFAULTED)
                      for name in ("pagepilot", "128K"))
    yield Target("shared-limit", "the neighbour's refaults, beyond those without the agent",
                 None if tuned is None or untuned is None else tuned - untuned, at_most=0,
                 unit="MB")
