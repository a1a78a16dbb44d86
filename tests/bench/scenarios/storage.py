# SPDX-License-Identifier: GPL-2.0-only
"""What the machine's own storage can deliver, which sets the limit of the jobs that run on it."""

from pathlib import Path

from jobs import HOST, UNTUNED
from measure import MB, fio
from scenario import Sample, scenario
from trial import Trial

HOST_LIMITS = "host-limits"
IOPS = "4 KiB reads a second"


def large_file(trial: Trial) -> Path:
    return trial.disk.zeros("copied", 512)


@scenario(HOST_LIMITS, "O_DIRECT reads, 64 in flight: of 1 MiB in order, and of 4 KiB at random",
          profiles=(HOST,), settings=[UNTUNED], group="The machine's own storage")
def host_limits(trial: Trial) -> Sample:
    path = large_file(trial)
    trial.begin()
    large, small = (fio(path, 2, "--direct=1", "--ioengine=libaio", "--iodepth=64", *options)
                    for options in (("--rw=read", "--bs=1M"), ("--rw=randread", "--bs=4k")))
    return Sample(large["read"]["bw_bytes"] / MB, figures={IOPS: small["read"]["iops"]})
