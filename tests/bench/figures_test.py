# SPDX-License-Identifier: GPL-2.0-only
"""The benchmark's arithmetic and its page, on made-up results. bench_test.sh runs it."""

import math
import re
import tempfile
import unittest
from pathlib import Path
from xml.etree.ElementTree import fromstring

import limits
import page
import savings
from jobs import FILES, READ, UNTUNED, USAGE, VMTOUCH, WARM, with_history
from results import Results
from scenario import (MET, MISSED, NOT_MEASURED, NOT_RESOLVED, SAVED, SCENARIOS, TIME, Sample,
                      Setting, Target, load_scenarios, pagepilot)
from scenarios import warm_up
from scenarios.storage import HOST_LIMITS, IOPS
from stats import Estimate, lowest, paired_ratio, time_to_reach_s
from tables import all_targets

BUILD = "pagepilot 9 (made up)"


def job_run(seconds: float, figures: dict[str, float] | None = None) -> Sample:
    return Sample(60 / seconds, figures={TIME: seconds} | (figures or {}))


def made_up(setting: Setting) -> Sample:
    """Every job's limit is 1 s on the modelled disk, and its warm time, 0.5 s, on the host's."""
    if setting == USAGE:
        return Sample(1, figures={READ: 500, FILES: 10})
    if setting.agent:
        return job_run(1.8, {with_history(TIME): 1.6, SAVED: 6})
    return job_run(8 if setting == UNTUNED else 3 if setting == VMTOUCH else 5, {WARM: 0.5})


class Intervals(unittest.TestCase):
    def test_the_interval_is_students_on_the_logarithms(self) -> None:
        # The logarithms are 0, 0.1 and 0.2, with a standard error of 0.1 / sqrt(3).
        found = paired_ratio([5, 7 * math.exp(0.1), 2 * math.exp(0.2)], [5, 7, 2])
        for value, log in ((found.value, 0.1), (found.low, -0.1484), (found.high, 0.3484)):
            self.assertAlmostEqual(math.log(value), log, 3)

    def test_a_target_inside_the_interval_is_not_resolved(self) -> None:
        cases: list[tuple[Estimate | float | None, str]] = [
            (Estimate(1, 0.97, 1.1), MET), (0.97, MET), (0.96, MISSED), (None, NOT_MEASURED),
            (Estimate(1, 0.96, 1.1), NOT_RESOLVED), (Estimate(0.9, 0.8, 0.98), NOT_RESOLVED),
            (Estimate(0.9, 0.8, 0.96), MISSED), (paired_ratio([9], [1]), NOT_RESOLVED)]
        for measured, outcome in cases:
            self.assertEqual(Target("", "", measured, 0.97).outcome(), outcome, measured)
        self.assertEqual(Target("", "", Estimate(2, 1.1, 3), at_most=1.05).outcome(), MISSED)

    def test_one_clear_miss_among_several_is_a_miss(self) -> None:
        both = lowest([Estimate(0.8, 0.5, 1.3), Estimate(0.9, 0.89, 0.91)])
        self.assertEqual(Target("", "", both, 0.97).outcome(), MISSED)
        self.assertIsNone(lowest([both, None]))


class ComingUpToSpeed(unittest.TestCase):
    def test_a_late_gain_is_not_capped(self) -> None:
        self.assertAlmostEqual(time_to_reach_s(lambda at_s, _: at_s * 10, 70, 10, 0.5), 6.3)

    def test_a_lower_steady_rate_does_not_count_as_warm(self) -> None:
        def served(from_s: int, tps: int) -> list[Sample]:
            return [warm_up.load_sample([from_s + one / tps for one in range(4 * tps)], tps)]

        samples = {UNTUNED.name: served(5, 1000), "early": served(1, 1000), "slow": served(0, 800)}
        warm_up.time_warm_ups(samples)
        untuned, early, slow = (runs[0].figures[warm_up.REACHED] for runs in samples.values())
        self.assertAlmostEqual(untuned, 5.12, delta=0.015)
        self.assertAlmostEqual(early, 1.12, delta=0.015)
        self.assertEqual(slow, math.inf)


class Rounds(unittest.TestCase):
    def test_only_slow_and_steady_runs_without_the_agent_are_cut_short(self) -> None:
        cases: list[tuple[str, Setting, list[float], bool]] = [
            ("tac", UNTUNED, [6], True), ("tac", UNTUNED, [6, 6.05], False),
            ("tac", UNTUNED, [6, 6.1], True), ("tac", UNTUNED, [1, 1], True),
            ("tac", UNTUNED, [1, 2, 3], False), ("tac", pagepilot(), [6, 6], True),
            ("tac", VMTOUCH, [6], False), ("tac", USAGE, [1], False),
            ("tac-host", UNTUNED, [6] * 5, True), ("tac-host", VMTOUCH, [1] * 3, False)]
        for name, setting, times_s, again in cases:
            self.assertEqual(SCENARIOS[name].needs_run(setting, list(map(job_run, times_s))), again,
                             (name, setting.name, times_s))


class WholeRun(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.results = Results(self.folder)
        for name, scenario in SCENARIOS.items():
            self.results.replace(name, {setting.name: [made_up(setting)] * scenario.rounds
                                        for setting in scenario.settings}, BUILD)
        self.store(HOST_LIMITS, UNTUNED.name, Sample(2000, figures={IOPS: 50_000}))

    def store(self, name: str, setting: str, *samples: Sample, build: str = BUILD) -> None:
        self.results.replace(name, {setting: list(samples) * (3 // len(samples))}, build)

    def published(self, name: str = page.PAGE) -> str:
        page.publish(self.results, self.folder)
        return re.sub(" +", " ", (self.folder / name).read_text())

    def assert_refused(self, reason: str) -> None:
        self.assertRaisesRegex(SystemExit, reason, self.published)
        self.assertFalse((self.folder / page.README).exists())

    def test_the_limit_is_the_longest_of_warm_time_bytes_and_requests(self) -> None:
        for read_mb, files, model_s, host_s in ((50, 1, 0.5, 0.5), (2000, 1, 4, 1),
                                                (50, 80_000, 5, 1.6)):
            self.store("tac", USAGE.name, Sample(1, figures={READ: read_mb, FILES: files}))
            found = [limits.limit(self.results, SCENARIOS[name]) for name in ("tac", "tac-host")]
            self.assertEqual([one and one.seconds() for one in found], [model_s, host_s])

    def test_the_page_opens_with_the_means_and_the_chart(self) -> None:
        self.store("tac", "pagepilot", job_run(1.8 * 2 ** len(limits.jobs_on("cloud")),
                                               {with_history(TIME): 1.6}))
        text = self.published()
        opening = text.partition("\n## ")[0]
        for expected in ("| untuned | 8.00x | 8.00x", "| vmtouch first | 3.00x", "performance.svg",
                         "| pagepilot, first run | 3.60x |", "x `tac` | 3.60x |",
                         "| pagepilot, with history | 1.60x", f"One whole run of {BUILD}"):
            self.assertIn(expected, opening)
        self.assertIn("modelled disk, pagepilot, with history: geometric mean | ≤ 1.50x | 1.60x | "
                      "**missed**", text)
        self.assertRegex(text, r"`tac` \| the slower of .*missed")
        self.assertRegex(text, r"`cp` \| the slower of .* 4.44x \(4.44 to 4.44\) \| met")
        for heading in ("Method", *page.HAND_WRITTEN):
            self.assertEqual(text.count(f"\n## {heading}\n"), 1, heading)
        self.assertEqual(page.page(self.results, text).count("\n## "), text.count("\n## "))

    def test_the_chart_has_every_job_on_both_disks(self) -> None:
        svg = fromstring(self.published(page.CHART))
        marks = [one for one in svg if "a6 6" in one.get("d", "")]
        self.assertEqual(len(marks), 1 + 2 * len(limits.jobs_on("host")))

    def test_the_readme_gives_both_disks(self) -> None:
        self.results.replace("tac-host", {UNTUNED.name: [job_run(3.6)] * 6}, BUILD)
        self.assertIn("`tac` | 4.4x; 4.4x | 4.4x; 2.0x |", self.published(page.README))

    def test_reads_are_given_as_medians(self) -> None:
        self.store("sequential", "128K", *(Sample(speed, 2 * speed) for speed in (90, 130, 100)))
        for setting, speed in (("1M", 400), ("pagepilot", 380), ("pagepilot-4M", 320)):
            self.store("sequential", setting, Sample(speed))
        text = self.published()
        self.assertRegex(text,
                         r"`sequential` .*\| 100 ±20% \(200\) .*\| 1M: 400 .*\| 3.80x \| 0.950x")
        self.assertRegex(text, r"`sequential` .*starting value .* 3.80x \| met")
        self.assertRegex(text, r"`sequential` .*best static value .* 0.800x .*missed")

    def test_the_suite_is_compared_with_one_static_value_for_all_scenarios(self) -> None:
        for name, scenario in SCENARIOS.items():
            for setting in scenario.settings:
                self.store(name, setting.name,
                           Sample({"128K": 100, "1M": 50, "pagepilot": 300}.get(setting.name, 1)))
        self.store("sequential", "1M", Sample(600))
        suite = next(one for one in all_targets(self.results) if "single static" in one.text)
        self.assertIn("(128K, ", suite.text)
        assert isinstance(suite.measured, float)
        self.assertAlmostEqual(suite.measured, 3)

    def test_an_estimate_is_held_to_the_gain_or_else_to_zero(self) -> None:
        for tuned_s, estimate_s, outcome in ((2, 7.7, MET), (2, 7.9, MISSED), (2, 4.1, MISSED),
                                             (7.9, 0.39, MET), (7.9, 0.41, MISSED), (9, 0, MET)):
            self.store("tac", "pagepilot", job_run(tuned_s, {SAVED: estimate_s}))
            self.assertEqual(savings.target(self.results, "tac", False).outcome(), outcome)
        self.store("tac", "pagepilot", job_run(2))
        self.assertEqual(savings.target(self.results, "tac", False).outcome(), NOT_MEASURED)

    def test_a_mixture_of_builds_is_refused(self) -> None:
        self.store("tac", "pagepilot", made_up(pagepilot()), build="another")
        self.assert_refused("not of one known build: another, ")
        self.assertRaisesRegex(SystemExit, "another build", self.results.resume, BUILD)

    def test_a_row_from_another_run_is_refused(self) -> None:
        self.results.measured("write-drain")["append"].batch = "2000-01-01"
        self.assert_refused("not of one run: 2000-01-01")

    def test_too_few_pairs_are_refused(self) -> None:
        self.store("rocksdb", "pagepilot", Sample(1))
        self.assert_refused("not measured in full: rocksdb$")


if __name__ == "__main__":
    load_scenarios()
    unittest.main()
