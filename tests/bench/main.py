# SPDX-License-Identifier: GPL-2.0-only
"""Runs the benchmarks, keeps their results under build/bench, and publishes the figures."""

import argparse
import os
import signal
import sys
import time
from contextlib import closing
from fnmatch import fnmatchcase

import tables
from chart import chart
from demo import demo
from headline import headline
from lab import BUILD, FILESYSTEMS, ROOT, BenchError, Lab
from results import MIN_RUNS, Results
from savings import savings_table
from scenario import SCENARIOS, SERIAL, Sample, Scenario, Setting, load_scenarios
from trial import LOGS, Bench

PAGE = ROOT / "docs/performance.md"
README = ROOT / "README.md"
CHART = ROOT / "docs/performance.svg"

Plan = list[tuple[Scenario, list[Setting]]]


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="names or globs")
    parser.add_argument("-s", "--settings", default="*", metavar="NAME,...",
                        help="names or globs; or static, agent, untuned (the agent and its start); "
                             "dry-run runs only if it is named")
    parser.add_argument("-n", "--runs", type=int, default=MIN_RUNS,
                        help=f"of each setting (default {MIN_RUNS}); fewer are shown, not kept")
    parser.add_argument("-f", "--filesystem", choices=FILESYSTEMS, default=FILESYSTEMS[0],
                        help="results on any but the first are kept apart, and not published")
    parser.add_argument("-q", "--quick", action="store_true", help="--settings untuned --runs 1")
    parser.add_argument("-v", "--verbose", action="store_true", help="show the agent's log")
    parser.add_argument("-l", "--list", action="store_true", help="list scenarios and settings")
    parser.add_argument("--savings", action="store_true",
                        help="only the single-threaded jobs, and only the table of time saved")
    parser.add_argument("--missing", action="store_true", help="skip what already has results")
    parser.add_argument("--publish", action="store_true",
                        help="run nothing; write the page from the kept results, even if partial")
    parser.add_argument("--demo", action="store_true", help="a short guided tour")
    return parser


def choose_settings(scenario: Scenario, choices: list[str]) -> list[Setting]:
    usual = [setting for setting in scenario.settings
             if any(fnmatchcase(setting.name, choice) for choice in choices)
             or ("agent" if setting.agent else "static") in choices
             or ("untuned" in choices and setting in scenario.untuned())]
    return usual + [setting for setting in scenario.optional_settings() if setting.name in choices]


def run_scenario(bench: Bench, scenario: Scenario, settings: list[Setting], runs: int,
                 verbose: bool) -> dict[str, list[Sample]]:
    samples: dict[str, list[Sample]] = {setting.name: [] for setting in settings}
    for index in range(runs * scenario.repeats):
        # Every other round goes backwards, so that no setting always follows the same one.
        for setting in reversed(settings) if index % 2 else settings:
            sample = bench.run(scenario, setting)
            samples[setting.name].append(sample)
            device = {"device (MB/s)": sample.device_mb_per_s} if sample.device_mb_per_s else {}
            print(f"  run {index + 1} {setting.name:>14} {tables.digits(sample.speed):>8} "
                  f"{scenario.unit}  {tables.figures_cell(device | sample.figures)}", flush=True)
            if verbose and setting.agent:
                print(bench.log(scenario, setting).read_text(), end="")
    return samples


def run_plan(plan: Plan, results: Results, options: argparse.Namespace) -> list[str]:
    """Returns the scenarios that failed; the others still run."""
    failed = []
    start_s = time.monotonic()
    with closing(Lab()) as lab:
        bench = Bench(lab, options.filesystem)
        for index, (scenario, settings) in enumerate(plan, 1):
            minutes, seconds = divmod(int(time.monotonic() - start_s), 60)
            print(f"[{index}/{len(plan)}, {minutes}:{seconds:02}] {scenario.name}: "
                  f"{scenario.title}, {scenario.profile} disk", flush=True)
            try:
                samples = run_scenario(bench, scenario, settings, options.runs, options.verbose)
            except (BenchError, OSError) as error:
                print(f"bench: {scenario.name} failed: {error}", file=sys.stderr)
                failed.append(scenario.name)
                continue
            results.replace(scenario.name, samples)
            if options.runs >= MIN_RUNS:
                results.save(scenario.name)
    return failed


def publish(results: Results) -> None:
    if not any(map(results.measured, SCENARIOS)):
        raise SystemExit("bench: there are no results to publish; run make bench")
    PAGE.write_text(tables.splice(PAGE.read_text(), tables.page(results, CHART.name)))
    CHART.write_text(chart(results))
    README.write_text(tables.splice(README.read_text(), headline(results)))
    print(f"Wrote {PAGE.relative_to(ROOT)}, {CHART.relative_to(ROOT)} and {README.name}.")


def summarise(plan: Plan, results: Results) -> None:
    scenarios = [scenario for scenario, _ in plan]
    names = {"suite", *(scenario.name for scenario in scenarios)}
    targets = [target for target in tables.all_targets(results)
               if target.scenario in names and target.measured is not None]
    print("\nSpeed, ±spread, (MB/s read from the device):\n")
    print(tables.settings_table(results, scenarios))
    if targets:
        print(tables.targets_table(targets))
    print(f"The agent's logs are in {os.path.relpath(LOGS)}.")


def make_plan(options: argparse.Namespace, results: Results) -> Plan:
    patterns = options.scenarios or ["*"]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in SCENARIOS):
            raise ValueError(f"no scenario matches '{pattern}'; --list names them")
    plan = [(scenario, choose_settings(scenario, options.settings.split(",")))
            for name, scenario in SCENARIOS.items()
            if any(fnmatchcase(name, pattern) for pattern in patterns)
            and (SERIAL in scenario.tags or not options.savings)]
    if not any(settings for _, settings in plan):
        raise ValueError(f"no setting matches '{options.settings}'; --list names them")
    if options.runs < 1:
        raise ValueError("--runs must be 1 or more")
    if options.missing:
        plan = [(scenario, [setting for setting in settings
                            if setting.name not in results.measured(scenario.name)])
                for scenario, settings in plan]
    return plan


def main() -> int:
    parser = make_parser()
    options = parser.parse_intermixed_args()
    if options.quick:
        options.settings, options.runs = "untuned", 1
    load_scenarios()
    published = options.filesystem == FILESYSTEMS[0]
    results = Results(BUILD / "bench" / ("results" if published else options.filesystem))
    try:
        chosen = make_plan(options, results)
    except ValueError as error:
        parser.error(str(error))
    plan = [(scenario, settings) for scenario, settings in chosen if settings]

    if options.list:
        for scenario, settings in plan:
            print(f"{scenario.name:23} {' '.join(setting.name for setting in settings)}")
        return 0
    if options.publish and not published:
        parser.error(f"the page is for {FILESYSTEMS[0]}")
    if options.publish:
        publish(results)
        return 0
    if os.geteuid():
        parser.error("scratch disks need root: use sudo")
    if options.demo:
        return demo()

    failed = run_plan(plan, results, options)
    if options.savings:
        print("\n" + savings_table(results, [scenario for scenario, _ in chosen]))
    else:
        summarise(plan, results)
    if failed:
        print(f"bench: failed: {', '.join(failed)}", file=sys.stderr)
    elif published and options.runs >= MIN_RUNS:
        if all(map(results.complete, SCENARIOS)):
            publish(results)
        else:
            print("The page is rewritten once every scenario has results, or by --publish.")
    return 1 if failed else 0


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
