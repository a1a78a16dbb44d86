# SPDX-License-Identifier: GPL-2.0-only
"""What the machine's own storage can deliver, which sets the limit of the jobs that run on it."""

from pathlib import Path

from jobs import HOST, UNTUNED
from measure import MB, fio
from scenario import Sample, scenario
from trial import Trial

HOST_LIMITS = "host-limits"
IOPS = "4 KiB reads a second"
DEPTHS = (4, 16, 64)


def large_file(trial: Trial) -> Path:
    return trial.disk.zeros("copied", 512)


@scenario(HOST_LIMITS, "O_DIRECT reads: large ones in order, and 4 KiB at random",
          profiles=(HOST,), settings=[UNTUNED], group="The machine's own storage")
def host_limits(trial: Trial) -> Sample:
    """Each limit is the best of several queue depths, since a long queue can also cost speed."""
    def best(field: str, *options: str) -> float:
        return max(float(fio(path, 1, "--direct=1", "--ioengine=libaio", f"--iodepth={depth}",
                             *options)["read"][field]) for depth in DEPTHS)

    path = large_file(trial)
    trial.begin()
    return Sample(best("bw_bytes", "--rw=read", "--bs=1M") / MB,
                  figures={IOPS: best("iops", "--rw=randread", "--bs=4k")})
