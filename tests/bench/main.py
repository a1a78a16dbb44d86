# SPDX-License-Identifier: GPL-2.0-only
"""Runs the benchmarks, keeps their results under build/bench, and publishes the figures."""

import argparse
import os
import shutil
import signal
import sys
import time
from contextlib import closing
from dataclasses import replace
from fnmatch import fnmatchcase

import page
import tables
from demo import demo
from lab import BUILD, FILESYSTEMS, BenchError, Lab
from limits import jobs_table
from results import Results, describe_build
from savings import savings_table
from scenario import JOB, MIN_RUNS, SCENARIOS, SERIAL, Sample, Scenario, Setting, load_scenarios
from trial import LOGS, LONG_RUN_S, Bench

# A whole run is kept apart, so that running a part afterwards cannot get into the publication.
WHOLE, PARTS, DRAFT = (BUILD / "bench" / name for name in ("whole", "results", "draft"))

Plan = list[tuple[Scenario, list[Setting]]]


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="names or globs")
    parser.add_argument("-s", "--settings", default="*", metavar="NAME,...",
                        help="names or globs; or static, agent, untuned (the agent and its start); "
                             "dry-run runs only if it is named")
    parser.add_argument("-n", "--runs", type=int,
                        help="of each setting, in place of the scenario's own number; "
                             f"fewer than {MIN_RUNS} are shown, not kept")
    parser.add_argument("--long-run", type=int, default=LONG_RUN_S, metavar="SECONDS",
                        help=f"the length of the scenario 'everything' (default {LONG_RUN_S})")
    parser.add_argument("-f", "--filesystem", choices=FILESYSTEMS, default=FILESYSTEMS[0],
                        help="results on any but the first are kept apart, and not published")
    parser.add_argument("-q", "--quick", action="store_true", help="--settings untuned --runs 1")
    parser.add_argument("-v", "--verbose", action="store_true", help="show the agent's log")
    parser.add_argument("-l", "--list", action="store_true", help="list scenarios and settings")
    parser.add_argument("--savings", action="store_true",
                        help="only the single-threaded jobs, and only the table of time saved")
    parser.add_argument("--missing", action="store_true",
                        help="skip what already has results; by itself, resume the whole run")
    parser.add_argument("--publish", action="store_true",
                        help="run nothing; write the page from the whole run, if it is complete")
    parser.add_argument("--draft", action="store_true",
                        help="run nothing; write what there is of it to build/bench/draft")
    parser.add_argument("--demo", action="store_true", help="a short guided tour")
    return parser


def choose_settings(scenario: Scenario, choices: list[str]) -> list[Setting]:
    usual = [setting for setting in scenario.settings
             if any(fnmatchcase(setting.name, choice) for choice in choices)
             or ("agent" in choices and setting.agent)
             or ("static" in choices and setting.is_static())
             or ("untuned" in choices and setting in scenario.untuned())]
    return usual + [setting for setting in scenario.optional_settings() if setting.name in choices]


def run_scenario(bench: Bench, scenario: Scenario, settings: list[Setting], runs: int | None,
                 verbose: bool) -> dict[str, list[Sample]]:
    if runs:
        scenario = replace(scenario, rounds=runs)
    samples: dict[str, list[Sample]] = {setting.name: [] for setting in settings}
    for index in range(scenario.rounds):
        # Every other round goes backwards, so that no setting always follows the same one.
        for setting in reversed(settings) if index % 2 else settings:
            if not scenario.needs_run(setting, samples[setting.name]):
                continue
            sample = bench.run(scenario, setting)
            samples[setting.name].append(sample)
            device = {"device (MB/s)": sample.device_mb_per_s} if sample.device_mb_per_s else {}
            print(f"  run {index + 1} {setting.name:>14} {tables.digits(sample.speed):>8} "
                  f"{scenario.unit}  {tables.figures_cell(device | sample.figures)}", flush=True)
            if verbose and setting.agent:
                print(bench.log(scenario, setting).read_text(), end="")
    if scenario.finish:
        scenario.finish(samples)
    return samples


def run_plan(plan: Plan, results: Results, options: argparse.Namespace) -> list[str]:
    """Returns the scenarios that failed; the others still run."""
    failed = []
    start_s = time.monotonic()
    with closing(Lab()) as lab:
        bench = Bench(lab, options.filesystem, options.long_run)
        for index, (scenario, settings) in enumerate(plan, 1):
            minutes, seconds = divmod(int(time.monotonic() - start_s), 60)
            print(f"[{index}/{len(plan)}, {minutes}:{seconds:02}] {scenario.name}: "
                  f"{scenario.title}, {scenario.profile} disk", flush=True)
            build = describe_build()
            try:
                samples = run_scenario(bench, scenario, settings, options.runs, options.verbose)
                if describe_build() != build:
                    raise BenchError("the agent was rebuilt meanwhile")
            except (BenchError, OSError) as error:
                print(f"bench: {scenario.name} failed: {error}", file=sys.stderr)
                failed.append(scenario.name)
                continue
            results.replace(scenario.name, samples, build)
            if (options.runs or MIN_RUNS) >= MIN_RUNS:
                results.save(scenario.name)
    return failed


def publish(results: Results) -> None:
    page.publish(results)
    print(f"Wrote {page.PAGE}, {page.CHART} and {page.README}. Check the page's hand-written "
          "sections against the new figures.")


def is_whole_run(options: argparse.Namespace) -> bool:
    return (not options.scenarios and options.settings == "*" and options.runs is None
            and not options.savings and options.long_run == LONG_RUN_S
            and options.filesystem == FILESYSTEMS[0])


def begin_whole_run(resume: bool) -> Results:
    """A new run moves the last one aside, to whole.old."""
    if not resume and WHOLE.exists():
        shutil.rmtree(WHOLE.with_suffix(".old"), ignore_errors=True)
        WHOLE.rename(WHOLE.with_suffix(".old"))
    results = Results(WHOLE)
    results.resume(describe_build())
    return results


def summarise(plan: Plan, results: Results) -> None:
    scenarios = [scenario for scenario, _ in plan]
    names = {"suite", *(scenario.name for scenario in scenarios)}
    targets = [target for target in tables.all_targets(results)
               if target.scenario in names and target.measured is not None]
    print("\nSpeed, ±spread, (MB/s read from the device):\n")
    print(tables.settings_table(results, scenarios))
    if jobs := [scenario for scenario in scenarios if JOB in scenario.tags]:
        print(f"Seconds (time over limit):\n\n{jobs_table(results, jobs)}")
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
    if (options.runs is not None and options.runs < 1) or options.long_run < 1:
        raise ValueError("--runs and --long-run must be 1 or more")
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
    whole = is_whole_run(options)
    if (options.publish or options.draft) and not whole:
        parser.error(f"the page is for a whole run on {FILESYSTEMS[0]}")
    parts = PARTS if options.filesystem == FILESYSTEMS[0] else PARTS.with_name(options.filesystem)
    results = Results(WHOLE if whole else parts)
    try:
        chosen = make_plan(options, results)
    except ValueError as error:
        parser.error(str(error))
    plan = [(scenario, settings) for scenario, settings in chosen if settings]

    if options.list:
        for scenario, settings in plan:
            print(f"{scenario.name:27} {' '.join(setting.name for setting in settings)}")
        return 0
    if (options.publish or options.draft) and not results.every_series():
        raise SystemExit("bench: there is no whole run; run make bench")
    if options.publish:
        publish(results)
        return 0
    if options.draft:
        page.write(results, DRAFT)
        print(f"Wrote {os.path.relpath(DRAFT)}.")
        return 0
    if os.geteuid():
        parser.error("scratch disks need root: use sudo")
    if options.demo:
        return demo()

    if whole:
        results = begin_whole_run(options.missing)
    failed = run_plan(plan, results, options)
    if options.savings:
        print("\n" + savings_table(results, [scenario for scenario, _ in chosen]))
    else:
        summarise(plan, results)
    if failed:
        print(f"bench: failed: {', '.join(failed)}", file=sys.stderr)
        if whole:
            print("bench: --missing runs those again, and then publishes", file=sys.stderr)
    elif whole:
        publish(results)
    return 1 if failed else 0


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
