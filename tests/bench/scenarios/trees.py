# SPDX-License-Identifier: GPL-2.0-only
"""Programs that go through many small files."""

import random
import sysconfig
import time
from collections.abc import Iterator
from pathlib import Path

from jobs import READ, UNIT, Job, timed, timed_warm, whole_job
from lab import MIB, run
from measure import DATABASE, MB, fio, percentiles_ms
from results import Results
from scenario import SERIAL, Sample, Target, no_sweep, scenario, targets
from scenarios.neighbours import MEDIAN, P99, latency_targets
from scenarios.programs import grep_job
from trial import Trial, stop

GROUP = "Trees"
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


@whole_job("grep-tree", "grep -r over 2,000 headers")
def grep_tree(trial: Trial) -> Job:
    return grep_job(headers(trial))


@whole_job("tar-tree", "tar of 2,000 headers")
def tar_tree(trial: Trial) -> Job:
    tree = headers(trial)
    return Job(["sh", "-c", 'tar -cf - -C "$0" . | wc -c', tree], [tree])


@whole_job("cp-tree", "cp -r of 8,000 files to tmpfs", static_kb=())
def cp_tree(trial: Trial) -> Job:
    folders = sorted(repository(trial).glob("d*"))
    return Job(["cp", "-r", *folders, trial.tmpfs()], folders)


def git_status_job(trial: Trial, *options: str) -> Job:
    tree = repository(trial)
    return Job([*GIT, *options, "--no-optional-locks", "-C", tree, "status"], [tree])


@whole_job("git-status", "git status of 8,000 files", static_kb=(), serial=False, rounds=10)
def git_status(trial: Trial) -> Job:
    return git_status_job(trial)


@whole_job("git-status-serial", "git status of 8,000 files, with one thread", static_kb=())
def git_status_serial(trial: Trial) -> Job:
    return git_status_job(trial, "-c", "core.preloadIndex=false")


@whole_job("du-tree", "du of a repository of 8,000 files", static_kb=())
def du_tree(trial: Trial) -> Job:
    return Job(["du", "-s", repository(trial)], [repository(trial)])


@whole_job("shuffled-files", "5,000 files of 20 to 90 KB in random order")
def shuffled_files(trial: Trial) -> Job:
    return Job([PYTHON, "-c", READ_SHUFFLED, training_set(trial)], [training_set(trial)])


@whole_job("grep-suffix", "grep -r in a tenth of 8,000 files, by suffix", static_kb=())
def grep_suffix(trial: Trial) -> Job:
    return grep_job(repository(trial), options=("--include=*.h",))


@scenario("tar-tree-hdd", "tar of 2,000 headers", profiles=("hdd",), unit=UNIT, settings=no_sweep(),
          group=GROUP, tags=[SERIAL], rounds=2)
def tar_tree_hdd(trial: Trial) -> Sample:
    return timed(trial, tar_tree)


@scenario("short-walk", "a walk that stops after 20 of 5,000 files", unit=UNIT, settings=no_sweep(),
          group=GROUP, rounds=12, tags=[SERIAL])
def short_walk(trial: Trial) -> Sample:
    folder = training_set(trial) / "class0"
    job = Job(["sh", "-c", 'cd "$0" && ls -U | head -n 20 | xargs cksum', folder], [folder])
    return timed(trial, lambda _: job)


@scenario("warm-tree", "grep -r over 8,000 cached files, 5 times", unit=UNIT, settings=no_sweep(),
          group=GROUP, rounds=16, tags=[SERIAL])
def warm_tree(trial: Trial) -> Sample:
    job = grep_job(*[repository(trial)] * 5, options=("--exclude-dir=.git",))
    return timed_warm(trial, lambda _: job)


@scenario("tree-neighbour", "a walk through 5,000 files, beside 50 reads a second", unit="files/s",
          settings=no_sweep(), group=GROUP)
def tree_neighbour(trial: Trial) -> Sample:
    tree, database = training_set(trial), trial.disk.zeros("other", 2048)
    dots = trial.folder / "dots"
    trial.begin()
    trial.start_agent()
    start_s = time.monotonic()
    walker = trial.spawn(PYTHON, "-c", READ_FOR_EVER, tree, stdout=dots)
    latencies = fio(database, NEIGHBOUR_S, *DATABASE)["read"]["clat_ns"]
    stop(walker)
    return Sample(dots.stat().st_size / (time.monotonic() - start_s),
                  figures=dict(zip((MEDIAN, P99), percentiles_ms(latencies))))


@targets
def tree_targets(results: Results) -> Iterator[Target]:
    bound: float
    for name, bound in (("grep-tree", 6), ("tar-tree", 6), ("cp-tree", 3), ("git-status", 3),
                        ("git-status-serial", 3), ("du-tree", 3), ("shuffled-files", 3),
                        ("tar-tree-hdd", 2), ("grep-suffix", 1)):
        yield Target(name, "speed against no agent", results.speedup(name), bound)
    for name, bound in (("short-walk", 1), ("warm-tree", 0.99)):
        yield Target(name, "speed against no agent", results.paired_speedup(name), bound)
    for name in ("grep-suffix", "short-walk"):
        untuned = results.figure(name, "128K", READ)
        yield Target(name, "bytes read, against no agent", results.against_untuned(name, READ),
                     at_most=max(2, 1 + 8 * MIB / MB / untuned) if untuned else 2)
    yield from latency_targets(results, "tree-neighbour")
