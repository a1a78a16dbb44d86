# SPDX-License-Identifier: GPL-2.0-only
"""nginx serving large files to paced clients from a hard disk."""

from collections.abc import Iterator
from dataclasses import dataclass

from measure import MB, DeviceMeter
from results import Results
from scenario import DEFAULT_KB, Sample, Target, pagepilot, scenario, static, targets
from trial import Trial, wait_until

GROUP = "A video server"
# The kernel's default window is as fast in its first seconds as later.
DEFAULT_RUN_S = 4


@dataclass(frozen=True)
class Case:
    clients: int
    # Enough for every client's window to ramp up and be served a few times.
    run_s: int
    static_kb: tuple[int, ...]


CASES = {"video-server": Case(40, 10, (DEFAULT_KB, 2048, 4096)),
         "video-server-10": Case(10, 4, (DEFAULT_KB, 2048)),
         # With 4 MiB each, these would thrash under the memory limit.
         "video-server-100": Case(100, 20, (2048,))}


def serve_videos(trial: Trial, case: Case) -> Sample:
    """The speed is what the clients received from the first request on, learning included."""
    untuned = trial.setting == static(DEFAULT_KB)
    run_s = DEFAULT_RUN_S if untuned else case.run_s
    videos = [trial.disk.zeros(f"video-{index}", 64) for index in range(case.clients)]
    socket, settings = trial.folder / "socket", trial.folder / "nginx.conf"
    settings.write_text(f"""
        daemon off; user root; pid {trial.folder}/nginx.pid; worker_processes 2; events {{}}
        http {{ access_log off; sendfile on;
                server {{ listen unix:{socket}; root {trial.disk.mount}; }} }}""")
    trial.begin()
    trial.start_agent()
    trial.spawn(*trial.limited(1024), "nginx", "-e", "/dev/null", "-c", settings)
    wait_until(socket.exists, "nginx")
    meter = DeviceMeter(trial.disk)
    counts = [trial.folder / f"received-{index}" for index in range(case.clients)]
    for client in [trial.spawn("curl", "--silent", "--unix-socket", socket, "--max-time", run_s,
                               "--limit-rate", "2500k", "--output", "/dev/null",
                               "--write-out", "%{size_download}", f"http://localhost/{video.name}",
                               stdout=count) for video, count in zip(videos, counts)]:
        client.wait()
    return Sample(sum(int(count.read_text()) for count in counts) / run_s / MB, meter.mb_per_s())


def register(name: str, case: Case) -> None:
    title = f"{case.clients} clients at 2.5 MB/s, with sendfile"
    scenario(name, title, profiles=("hdd",), settings=[*map(static, case.static_kb), pagepilot()],
             group=GROUP)(lambda trial: serve_videos(trial, case))


for each in CASES.items():
    register(*each)


@targets
def server_targets(results: Results) -> Iterator[Target]:
    for name in CASES:
        yield Target(name, "speed against the best static value", results.against_best(name), 0.9)
