# SPDX-License-Identifier: GPL-2.0-only
"""nginx serving large files to paced clients from a hard disk."""

from collections.abc import Iterator

from measure import MB, DeviceMeter
from results import Results
from scenario import DEFAULT_KB, Sample, Target, pagepilot, scenario, static, targets
from trial import Trial, wait_until

GROUP = "A video server"
SETTINGS = [static(DEFAULT_KB), static(2048), static(4096), pagepilot()]
RUN_S = 20
# Clients, and whether nginx uses sendfile.
CASES = {"video-server": (40, True), "video-server-read": (40, False),
         "video-server-10": (10, True), "video-server-100": (100, True)}


def serve_videos(trial: Trial, clients: int, sendfile: bool) -> Sample:
    videos = [trial.disk.zeros(f"video-{index}", 64) for index in range(clients)]
    socket, settings = trial.folder / "socket", trial.folder / "nginx.conf"
    settings.write_text(f"""
        daemon off; user root; pid {trial.folder}/nginx.pid; worker_processes 2; events {{}}
        http {{ access_log off; sendfile {"on" if sendfile else "off"};
                server {{ listen unix:{socket}; root {trial.disk.mount}; }} }}""")
    trial.begin()
    trial.start_agent()
    trial.spawn(*trial.limited(1024), "nginx", "-e", "/dev/null", "-c", settings)
    wait_until(socket.exists, "nginx")
    meter = DeviceMeter(trial.disk)
    counts = [trial.folder / f"received-{index}" for index in range(clients)]
    for client in [trial.spawn("curl", "--silent", "--unix-socket", socket, "--max-time", RUN_S,
                               "--limit-rate", "2500k", "--output", "/dev/null",
                               "--write-out", "%{size_download}", f"http://localhost/{video.name}",
                               stdout=count) for video, count in zip(videos, counts)]:
        client.wait()
    return Sample(sum(int(count.read_text()) for count in counts) / RUN_S / MB, meter.mb_per_s())


def register(name: str, clients: int, sendfile: bool) -> None:
    title = f"{clients} clients at 2.5 MB/s, {'with' if sendfile else 'without'} sendfile"
    scenario(name, title, profiles=("hdd",), settings=SETTINGS, group=GROUP)(
        lambda trial: serve_videos(trial, clients, sendfile))


for case, shape in CASES.items():
    register(case, *shape)


@targets
def server_targets(results: Results) -> Iterator[Target]:
    for name in CASES:
        yield Target(name, "speed against the best static value", results.against_best(name), 0.9)
