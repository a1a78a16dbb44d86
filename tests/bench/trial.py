# SPDX-License-Identifier: GPL-2.0-only
"""One run of a scenario under one setting, and what it leaves to be undone."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lab import BUILD, FILESYSTEMS, PAGEPILOT, BenchError, Disk, Lab, Word, run, words
from scenario import Sample, Scenario, Setting

LOGS = BUILD / "bench/logs"
# Far beyond what anything here needs, so that only a hang reaches it.
PATIENCE_S = 60
# The length of the run with everything at once.
LONG_RUN_S = 600

Process = subprocess.Popen[bytes]


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"gave up waiting for {what}")
        time.sleep(0.002)


def stop(process: Process) -> int:
    process.terminate()
    try:
        return process.wait(PATIENCE_S)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


class Trial:
    def __init__(self, lab: Lab, disk: Disk, scenario: Scenario, setting: Setting, undo: ExitStack,
                 long_run_s: float):
        self.lab = lab
        self.disk = disk
        self.scenario = scenario
        self.setting = setting
        self.long_run_s = long_run_s
        # Callbacks run at the end of the trial, last first.
        self.undo = undo
        self.folder = Path(undo.enter_context(tempfile.TemporaryDirectory(dir=lab.folder)))
        self.folder.chmod(0o755)
        self.agent: Process | None = None
        self.log = Bench.log(scenario, setting)

    @contextmanager
    def scope(self) -> Iterator[None]:
        """What is started or set inside is undone on leaving it, before the trial goes on."""
        outer = self.undo
        try:
            with ExitStack() as self.undo:
                yield
        finally:
            self.undo = outer

    def begin(self) -> None:
        """Call it once the data is there: empties the disk's cache and applies the setting."""
        self.disk.make_cold()
        # After the mount, which gives btrfs a new bdi.
        (self.disk.bdi / "read_ahead_kb").write_text(str(self.setting.read_ahead_kb))

    def reboot(self) -> None:
        """A cold disk, and a new agent that has only the history of this trial."""
        self.stop_agent()
        self.begin()
        self.start_agent(history=True)

    def set(self, path: Path, value: Word) -> None:
        """Writes a sysctl or sysfs value for the length of the trial."""
        self.undo.callback(path.write_text, path.read_text())
        self.lab.call("lab_set", path, value)

    def tmpfs(self) -> Path:
        path = Path(tempfile.mkdtemp(dir=self.folder))
        run("mount", "-t", "tmpfs", "tmpfs", path)
        self.undo.callback(run, "umount", path)
        return path

    def limited(self, mib: int) -> list[Word]:
        """Words to put before a command to run it in a new cgroup with this much memory."""
        self.lab.call("lab_memory", mib)
        cgroups = [f"{name}={self.lab.variable(name)}" for name in ("MEMCG", "CGROUP_DIR")]
        return ["env", *cgroups, "lab_limited"]

    def spawn(self, *command: Word, stdout: Path | None = None,
              stderr: Path | None = None) -> Process:
        """Starts a process that ends with the trial, or with us."""
        with ExitStack() as files:
            process = subprocess.Popen(
                words("setpriv", "--pdeathsig", "TERM", *command), cwd="/",
                stdin=subprocess.DEVNULL,
                stdout=files.enter_context(stdout.open("w")) if stdout else subprocess.DEVNULL,
                stderr=files.enter_context(stderr.open("w")) if stderr else None)
        self.undo.callback(stop, process)
        return process

    def start_agent(self, device: Path | None = None, history: bool = False) -> None:
        """Returns when it is ready; does nothing under a setting without the agent."""
        if not self.setting.agent:
            return
        policy = self.folder / "policy.d"
        policy.mkdir(exist_ok=True)
        options: list[Word] = []
        if self.setting.agent[0] == "run":
            options += ["--state-dir", self.folder / "state", "--config-dir", policy]
            options += ["--history-dir", self.folder / "history"] if history else []
        agent = self.spawn(PAGEPILOT, *self.setting.agent, "--device", device or self.disk.device,
                           *options, stdout=self.log.with_suffix(".out"), stderr=self.log)
        self.agent = agent
        wait_until(lambda: "pagepilot: ready" in self.log.read_text() or agent.poll() is not None,
                   "the agent")
        if agent.poll() is not None:
            raise BenchError(f"the agent did not start: {self.log.read_text()}")

    def status(self) -> Any:
        return json.loads(run(PAGEPILOT, "status", "--json", "--state-dir", self.folder / "state"))

    def saved_s(self) -> float | None:
        """The running agent's estimate of the waiting time that it has saved, if it gives one."""
        if not self.agent or self.setting.agent[0] != "run":
            return None
        status = self.status()
        return int(status["saved_ns"]) / 1e9 if "saved_ns" in status else None

    def stop_agent(self) -> None:
        agent, self.agent = self.agent, None
        if agent and (agent.poll() is not None or stop(agent)):
            raise BenchError(f"the agent ended early or badly: {self.log.read_text()[-2000:]}")


class Bench:
    """Runs trials. There is one disk for each profile, so that scenarios can share their data."""

    def __init__(self, lab: Lab, filesystem: str = FILESYSTEMS[0], long_run_s: float = LONG_RUN_S):
        self._long_run_s = long_run_s
        self._lab = lab
        self._filesystem = filesystem
        self._disks: dict[str, Disk] = {}
        LOGS.mkdir(parents=True, exist_ok=True)

    @staticmethod
    def log(scenario: Scenario, setting: Setting) -> Path:
        """The agent's standard error in the latest run; its output is beside it, as .out."""
        return LOGS / f"{scenario.name}.{setting.name}.log"

    def run(self, scenario: Scenario, setting: Setting) -> Sample:
        if scenario.profile not in self._disks:
            self._disks[scenario.profile] = Disk(self._lab, scenario.profile,
                                                 filesystem=self._filesystem)
        with ExitStack() as undo:
            trial = Trial(self._lab, self._disks[scenario.profile], scenario, setting, undo,
                          self._long_run_s)
            sample = scenario.run(trial)
            trial.stop_agent()
        if not sample.speed > 0:
            raise BenchError("the workload made no progress")
        return sample
