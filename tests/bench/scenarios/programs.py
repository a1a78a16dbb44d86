# SPDX-License-Identifier: GPL-2.0-only
"""Debian's file tools and I/O benchmarks, unmodified."""

from collections.abc import Iterator
from pathlib import Path

from jobs import Job, whole_job
from lab import MIB, Word, run
from measure import MB, self_timed
from results import Results
from scenario import (DEFAULT_KB, LARGEST_KB, SWEEP_KB, Sample, Target, no_sweep, scenario,
                      targets)
from scenarios.storage import large_file
from trial import PATIENCE_S, Trial

LINE = "a line of a log file, about as long as they come in practice: nothing to see here\n"


def write_text(path: Path, size_bytes: int) -> None:
    path.write_text(LINE * (size_bytes // len(LINE)))


def write_tree(path: Path, folders: int, sizes_bytes: list[int]) -> None:
    for folder in (path / str(index) for index in range(folders)):
        folder.mkdir(parents=True)
        for index, size_bytes in enumerate(sizes_bytes):
            write_text(folder / f"{index}.txt", size_bytes)


@whole_job("tac", "tac of a 39 MB file", static_kb=(), tags=["suite", "prefetch"])
def tac(trial: Trial) -> Job:
    log = trial.disk.data("log", lambda path: write_text(path, 39_000_000))
    return Job(["tac", log], [log])


@whole_job("cp", "cp of a 512 MiB file to tmpfs", static_kb=SWEEP_KB, tags=["suite"])
def cp(trial: Trial) -> Job:
    path = large_file(trial)
    return Job(["cp", "--sparse=never", path, trial.tmpfs()], [path])


@whole_job("tar", "tar of 64 files of 4 MiB", static_kb=(*SWEEP_KB, LARGEST_KB), tags=["suite"])
def tar(trial: Trial) -> Job:
    tree = trial.disk.data("archived", lambda path: write_tree(path, 4, [4 * MIB] * 16))
    # To /dev/null, tar would not read the files.
    return Job(["tar", "-cf", "/dev/zero", "-C", tree, "."], [tree])


def grep_job(*trees: Path, options: tuple[str, ...] = ()) -> Job:
    """With its output on /dev/null, grep stops at a file's first match: so nothing may match."""
    return Job(["grep", "-rc", *options, "nothing-has-this", *trees], trees, status=1)


@whole_job("grep", "grep -r over 600 files of 1 to 60 KiB", static_kb=(), tags=["suite"])
def grep(trial: Trial) -> Job:
    sizes = [kib << 10 for kib in range(1, 61)]
    return grep_job(trial.disk.data("searched", lambda path: write_tree(path, 10, sizes)))


@scenario("fio", "fio, 4 sequential jobs, 16 KiB reads")
def fio(trial: Trial) -> Sample:
    path = trial.disk.zeros("fio", 1024)
    trial.begin()
    # A static value has nothing to learn, so the sweep needs only the first second.
    whole = trial.setting.agent or trial.setting.read_ahead_kb == DEFAULT_KB
    # The seventh field of the terse format is the read bandwidth in KiB/s.
    return self_timed(trial, r"^3;(?:[^;]*;){5}(\d+)", "fio", "--name=read", f"--filename={path}",
                      "--rw=read", "--bs=16k", "--numjobs=4", "--size=256M",
                      "--offset_increment=256M", "--fadvise_hint=0", "--group_reporting",
                      f"--runtime={PATIENCE_S if whole else 1}", "--minimal", scale=1024 / MB)


@scenario("sysbench", "sysbench fileio, random 16 KiB reads", settings=no_sweep())
def sysbench(trial: Trial) -> Sample:
    def command(folder: Path) -> list[Word]:
        return ["env", "-C", folder, "sysbench", "fileio", "--file-num=8", "--file-total-size=512M"]

    def prepare(folder: Path) -> None:
        folder.mkdir()
        run(*command(folder), "prepare")

    folder = trial.disk.data("sysbench", prepare)
    trial.begin()
    return self_timed(trial, r"read, MiB/s: +([\d.]+)", *command(folder), "--file-test-mode=rndrd",
                      "--threads=4", "--rand-seed=1", "--time=1", "run", scale=MIB / MB)


@targets
def program_targets(results: Results) -> Iterator[Target]:
    yield Target("tac", "speed against the starting value", results.speedup("tac"), 25)
    yield Target("tar", "speed against the best static value", results.against_best("tar"), 0.92)
