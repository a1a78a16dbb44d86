# SPDX-License-Identifier: GPL-2.0-only
"""Programs that go through many small files."""

import json
import random
import sysconfig
import time
from collections.abc import Iterator
from pathlib import Path

from lab import MIB, Word, run
from measure import MB, DeviceMeter, SavingMeter
from results import Results, ratio
from scenario import SERIAL, Sample, Target, no_sweep, scenario, targets
from trial import Trial, stop

GROUP = "Trees"
UNIT = "jobs/min"
TIME, READ = "time (s)", "read (MB)"
MEDIAN, P99 = "neighbour's median (ms)", "neighbour's p99 (ms)"
PYTHON = "/usr/bin/python3"
GIT = ["git", "-c", "user.name=bench", "-c", "user.email=bench@localhost", "-c", "gc.auto=0"]
NEIGHBOUR_S = 3

READ_SHUFFLED = """import glob, random, sys
names = glob.glob(sys.argv[1] + "/*/*")
random.Random(1).shuffle(names)
for name in names:
    open(name, "rb").read()
"""
# Prints a dot for each file, and leaves the tree cold for its next pass.
READ_FOR_EVER = """import os, sys
while True:
    for folder, _, names in os.walk(sys.argv[1]):
        for name in names:
            with open(f"{folder}/{name}", "rb") as file:
                file.read()
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            os.write(1, b".")
"""


def headers(trial: Trial) -> Path:
    """About 2,000 files and 20 MB."""
    def copy(path: Path) -> None:
        path.mkdir()
        folders = ("linux", "c++", sysconfig.get_config_var("MULTIARCH"))
        run("cp", "-a", *(Path("/usr/include", name) for name in folders), path)

    return trial.disk.data("headers", copy)


def repository(trial: Trial) -> Path:
    """8,000 files of about 6 KB in 1,000 directories. A tenth of them end in .h."""
    def build(path: Path) -> None:
        chance = random.Random(1)
        folders = [path]
        path.mkdir()
        for index in range(1000):
            folders.append(chance.choice(folders) / f"d{index}")
            folders[-1].mkdir()
        for folder in folders[1:]:
            for index in range(chance.randint(1, 15)):
                suffix = "h" if chance.random() < 0.1 else "c"
                size = int(chance.lognormvariate(8.2, 1))
                (folder / f"f{index}.{suffix}").write_text("x" * size)
        # git reads a file again if it is no older than the index.
        time.sleep(1)
        for command in (["init"], ["add", "."], ["commit", "-m", "all"]):
            run(*GIT, "-C", path, *command)

    return trial.disk.data("repository", build)


def training_set(trial: Trial) -> Path:
    def build(path: Path) -> None:
        chance = random.Random(1)
        for folder in (path / f"class{index}" for index in range(20)):
            folder.mkdir(parents=True)
            for _ in range(250):
                name = f"{chance.getrandbits(40):x}"
                (folder / name).write_bytes(bytes(chance.randint(20000, 90000)))

    return trial.disk.data("training", build)


def timed(trial: Trial, *command: Word) -> Sample:
    saving, meter = SavingMeter(trial), DeviceMeter(trial.disk)
    run(*command)
    seconds = meter.seconds()
    # What is still being read when the program ends counts too.
    time.sleep(0.05)
    return Sample(60 / seconds, meter.bytes() / seconds / MB,
                  {TIME: seconds, READ: meter.bytes() / MB} | saving.figures())


def cold(trial: Trial, *command: Word) -> Sample:
    trial.begin()
    trial.start_agent()
    return timed(trial, *command)


@scenario("grep-tree", "grep -r over 2,000 headers", profiles=("cloud", "host"), unit=UNIT,
          settings=no_sweep(), group=GROUP, tags=[SERIAL])
def grep_tree(trial: Trial) -> Sample:
    return cold(trial, "grep", "-rc", "include", headers(trial))


@scenario("tar-tree", "tar of 2,000 headers", profiles=("cloud", "hdd", "host"), unit=UNIT,
          settings=no_sweep(), group=GROUP, tags=[SERIAL])
def tar_tree(trial: Trial) -> Sample:
    return cold(trial, "sh", "-c", 'tar -cf - -C "$0" . | wc -c', headers(trial))


@scenario("cp-tree", "cp -r of 8,000 files to tmpfs", unit=UNIT, settings=no_sweep(), group=GROUP,
          tags=[SERIAL])
def cp_tree(trial: Trial) -> Sample:
    return cold(trial, "sh", "-c", 'cp -r "$0"/d* "$1"', repository(trial), trial.tmpfs())


@scenario("git-status", "git status of 8,000 files", unit=UNIT, settings=no_sweep(), group=GROUP)
def git_status(trial: Trial) -> Sample:
    return cold(trial, *GIT, "--no-optional-locks", "-C", repository(trial), "status")


@scenario("git-status-serial", "the same, with one thread", unit=UNIT, settings=no_sweep(),
          group=GROUP, tags=[SERIAL])
def git_status_serial(trial: Trial) -> Sample:
    return cold(trial, *GIT, "-c", "core.preloadIndex=false", "--no-optional-locks", "-C",
                repository(trial), "status")


@scenario("du-tree", "du of the same repository", unit=UNIT, settings=no_sweep(), group=GROUP,
          tags=[SERIAL])
def du_tree(trial: Trial) -> Sample:
    return cold(trial, "du", "-s", repository(trial))


@scenario("shuffled-files", "5,000 files of 20 to 90 KB in random order", unit=UNIT,
          settings=no_sweep(), group=GROUP, tags=[SERIAL])
def shuffled_files(trial: Trial) -> Sample:
    return cold(trial, PYTHON, "-c", READ_SHUFFLED, training_set(trial))


@scenario("grep-suffix", "grep -r in a tenth of 8,000 files, by suffix", unit=UNIT,
          settings=no_sweep(), group=GROUP, tags=[SERIAL])
def grep_suffix(trial: Trial) -> Sample:
    return cold(trial, "grep", "-rc", "--include=*.h", "x", repository(trial))


@scenario("short-walk", "a walk that stops after 20 of 5,000 files", unit=UNIT, settings=no_sweep(),
          group=GROUP, repeats=3, tags=[SERIAL])
def short_walk(trial: Trial) -> Sample:
    return cold(trial, "sh", "-c", 'cd "$0" && ls -U | head -n 20 | xargs cksum',
                training_set(trial) / "class0")


@scenario("warm-tree", "grep -r over 8,000 cached files, 5 times", unit=UNIT, settings=no_sweep(),
          group=GROUP, repeats=3, tags=[SERIAL])
def warm_tree(trial: Trial) -> Sample:
    command: list[Word] = ["grep", "-rc", "--exclude-dir=.git", "x", *[repository(trial)] * 5]
    with trial.disk.fast():
        run(*command)
    trial.start_agent()
    return timed(trial, *command)


@scenario("tree-neighbour", "a walk through 5,000 files, beside 50 reads a second", unit="files/s",
          settings=no_sweep(), group=GROUP)
def tree_neighbour(trial: Trial) -> Sample:
    tree, database = training_set(trial), trial.disk.zeros("other", 2048)
    dots = trial.folder / "dots"
    trial.begin()
    trial.start_agent()
    start_s = time.monotonic()
    walker = trial.spawn(PYTHON, "-c", READ_FOR_EVER, tree, stdout=dots)
    output = run("fio", "--name=database", f"--filename={database}", "--rw=randread", "--bs=8k",
                 "--fadvise_hint=0", "--rate_iops=50", "--time_based", f"--runtime={NEIGHBOUR_S}",
                 "--output-format=json")
    stop(walker)
    percentiles = json.loads(output)["jobs"][0]["read"]["clat_ns"]["percentile"]
    return Sample(dots.stat().st_size / (time.monotonic() - start_s),
                  figures={MEDIAN: percentiles["50.000000"] / 1e6,
                           P99: percentiles["99.000000"] / 1e6})


def against_untuned(results: Results, name: str, figure: str) -> float | None:
    return ratio(results.figure(name, "pagepilot", figure), results.figure(name, "128K", figure))


@targets
def tree_targets(results: Results) -> Iterator[Target]:
    bound: float
    for name, bound in (("grep-tree", 6), ("tar-tree", 6), ("cp-tree", 3), ("git-status", 3),
                        ("git-status-serial", 3), ("du-tree", 3), ("shuffled-files", 3),
                        ("tar-tree-hdd", 2), ("grep-suffix", 1)):
        yield Target(name, "speed against no agent", results.speedup(name), bound)
    for name, bound in (("short-walk", 1), ("warm-tree", 0.99), ("grep-tree-host", 0.97),
                        ("tar-tree-host", 0.97)):
        yield Target(name, "speed against no agent", results.paired_speedup(name), bound)
    for name in ("grep-suffix", "short-walk"):
        untuned = results.figure(name, "128K", READ)
        yield Target(name, "bytes read, against no agent", against_untuned(results, name, READ),
                     at_most=max(2, 1 + 8 * MIB / MB / untuned) if untuned else 2)
    for figure, text, bound in ((MEDIAN, "median", 1.5), (P99, "p99", 2)):
        yield Target("tree-neighbour", f"the neighbour's {text} against untuned",
                     against_untuned(results, "tree-neighbour", figure), at_most=bound)
