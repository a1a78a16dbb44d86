# SPDX-License-Identifier: GPL-2.0-only
"""Programs that miss all over a file, or that have advised random access."""

import re
import time
from collections.abc import Iterator
from pathlib import Path

from lab import MIB, BenchError, Word, run
from measure import MB, DeviceMeter, SavingMeter, number
from results import Results, ratio
from scenario import SERIAL, Sample, Target, no_sweep, scenario, targets
from scenarios.databases import POSTGRES, Postgres, rocksdb_reader
from scenarios.readers import big_file
from trial import Trial, wait_until

GROUP = "Scattered reads"
UNIT = "jobs/min"
TIME, READ, REFAULTED = "time (s)", "read (MB)", "neighbour's refaults (MB)"
PYTHON = "/usr/bin/python3"
BOTH = ("cloud", "host")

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


def whole_process(trial: Trial, *command: Word) -> Sample:
    trial.begin()
    trial.start_agent()
    saving, meter = SavingMeter(trial), DeviceMeter(trial.disk)
    run(*command)
    seconds = meter.seconds()
    return Sample(60 / seconds, meter.mb_per_s(),
                  {TIME: seconds, READ: meter.bytes() / MB} | saving.figures())


@scenario("index-scan", "sqlite3 walks an index of 400,000 random keys", profiles=BOTH, unit=UNIT,
          settings=no_sweep(), group=GROUP, tags=[SERIAL])
def index_scan(trial: Trial) -> Sample:
    database = trial.disk.data("keys.db", lambda path: run("sqlite3", path, """
        PRAGMA journal_mode = off;
        CREATE TABLE keys (name TEXT, number INT);
        CREATE UNIQUE INDEX by_name ON keys (name);
        INSERT INTO keys SELECT hex(randomblob(32)), value FROM generate_series(1, 400000);
    """))
    return whole_process(trial, "sqlite3", "-readonly", database, ".output /dev/null",
                         "SELECT name FROM keys ORDER BY name")


@scenario("advised-scan", "a scan of 32 MiB under MADV_RANDOM", profiles=BOTH, unit=UNIT,
          settings=no_sweep(), group=GROUP, tags=[SERIAL])
def advised_scan(trial: Trial) -> Sample:
    return whole_process(trial, PYTHON, "-c", ADVISED_SCAN, trial.disk.zeros("advised", 32))


@scenario("model-shards", "numpy copies shuffled 1 MiB slices of four 128 MiB mappings",
          profiles=BOTH, unit=UNIT, settings=no_sweep(), group=GROUP, tags=[SERIAL])
def model_shards(trial: Trial) -> Sample:
    shards = [trial.disk.zeros(f"shard-{index}", 128) for index in range(4)]
    return whole_process(trial, PYTHON, "-c", LOAD_SHARDS, *shards)


@scenario("few-lookups", "300 lookups in a 2 GiB file", unit=UNIT, settings=no_sweep(), group=GROUP,
          tags=[SERIAL])
def few_lookups(trial: Trial) -> Sample:
    return whole_process(trial, "workload", "--pattern", "random", "--bytes", 300 * 4096,
                         big_file(trial))


@scenario("rocksdb-unlimited", "db_bench, 2,000 random reads of 250 MB, no memory limit", unit=UNIT,
          settings=no_sweep(), group=GROUP, tags=[SERIAL])
def rocksdb_unlimited(trial: Trial) -> Sample:
    return whole_process(trial, *rocksdb_reader(trial), "--reads=2000")


@scenario("pgbench-warm-up", "pgbench select-only, 4 clients: cold to 90% of the warm rate",
          unit=UNIT, settings=no_sweep(), group=GROUP)
def pgbench_warm_up(trial: Trial) -> Sample:
    """The time is the end of the first whole second at that rate."""
    server = Postgres(trial)
    pgbench: list[Word] = [*server.client, POSTGRES / "pgbench", "--select-only", "--no-vacuum",
                           "--client=4"]
    log = trial.folder / "progress"
    trial.start_agent()
    trial.spawn(*pgbench, f"--time={5 if trial.setting.agent else 24}", "--progress=1",
                stderr=log).wait()
    rates = [float(rate) for rate in re.findall(r"([\d.]+) tps", log.read_text())]
    with trial.disk.fast():
        server.sql("SELECT sum(abalance) FROM pgbench_accounts")
    warm = number(r"^tps = ([\d.]+)", run(*pgbench, "--time=2"))
    seconds = next((index for index, rate in enumerate(rates, 1) if rate >= 0.9 * warm), 0)
    if not seconds and trial.setting.agent:
        raise BenchError(f"{rates} never came to 90% of {warm} tps")
    # An untuned run that falls short counts as its length, which understates the gain.
    seconds = seconds or len(rates)
    return Sample(60 / seconds, 0, {TIME: seconds, "warm rate (tps)": warm})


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
                        ("rocksdb-unlimited", 5), ("pgbench-warm-up", 5), ("index-scan-host", 0.97),
                        ("advised-scan-host", 0.97), ("model-shards-host", 0.97)):
        yield Target(name, "speed against no agent", results.speedup(name), bound)
    yield Target("few-lookups", "bytes read, against no agent",
                 ratio(results.figure("few-lookups", "pagepilot", READ),
                       results.figure("few-lookups", "128K", READ)), at_most=5)
    tuned, untuned = (results.figure("shared-limit", name, REFAULTED)
                      for name in ("pagepilot", "128K"))
    yield Target("shared-limit", "the neighbour's refaults, beyond those without the agent",
                 None if tuned is None or untuned is None else tuned - untuned, at_most=0,
                 unit="MB")
