# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The benchmark driver's arithmetic and bookkeeping. No test here depends on a speed.

# A copy of the driver, so that it writes its page and its results under $LAB.
copy_bench() {
	mkdir -p "$LAB"/{tests,docs,build/bench/{results,whole}}
	cp -r tests/bench tests/lab "$LAB/tests"
	cp docs/performance.md "$LAB/docs"
	cp README.md "$LAB"
	ln -s "$BUILD/lab" "$LAB/build/lab"
	RESULTS=$LAB/build/bench/results
}

bench() { BUILD=$LAB/build PAGEPILOT=$PAGEPILOT "$LAB/tests/bench/run" "$@"; }

# store SCENARIO '{"SETTING": [SPEED, ...], ...}'
store() {
	jq '{version: 1, settings: map_values({batch: "2000-01-01", machine: "made up", build: "old",
		samples: map({speed: ., device_mb_per_s: (. * 2)})})}' <<<"$2" >"$RESULTS/$1.json"
}

test_figures_and_pages_from_made_up_results() { /usr/bin/python3 -B tests/bench/figures_test.py; }

test_a_partial_run_gives_a_draft_and_is_not_published() {
	copy_bench
	RESULTS=$LAB/build/bench/whole store sequential '{"128K": [100], "pagepilot": [380]}'
	assert_status 1 bench --publish
	assert_contains "$OUTPUT" 'not measured in full: sequential, '
	assert_status 1 bench --missing
	assert_contains "$OUTPUT" 'is of another build, old'
	bench --draft
	assert_grep '`suite` .*not measured' "$LAB/build/bench/draft/docs/performance.md"
	assert_grep 'one sequential reader.* 3\.8x; \(not measured\)' "$LAB/build/bench/draft/README.md"
	assert cmp docs/performance.md "$LAB/docs/performance.md"
}

test_a_new_run_replaces_only_what_it_measured() {
	copy_bench
	store grep '{"vmtouch": [1], "128K": [1]}'
	bench --settings 128K,usage grep
	assert_json "$RESULTS/grep.json" '.settings.vmtouch | .build == "old" and .samples[0].speed == 1'
	assert_json "$RESULTS/grep.json" '.settings["128K"].samples | length >= 2'
	assert_json "$RESULTS/grep.json" ".settings.usage.build | contains(\"$(sha256sum "$PAGEPILOT" | cut -c-12)\")"
	# The 600 files take 19.7 MB in whole pages, and a little for their inodes and directories.
	assert_json "$RESULTS/grep.json" '.settings.usage.samples[0].figures |
		.["files read"] == 600 and .["read (MB)"] > 19.6 and .["read (MB)"] < 20.2'
	# Cold every time.
	assert_json "$RESULTS/grep.json" '[.settings["128K"].samples[].figures["read (MB)"]] | min > 19.6 and max < 22'
	assert cmp docs/performance.md "$LAB/docs/performance.md"
}

test_a_job_runs_cold_again_under_an_agent_with_history() {
	copy_bench
	assert_status 0 bench --runs 1 --settings pagepilot grep-host
	assert_grep 'with history: read \(MB\) (19\.[6-9]|2[0-9]\.)' <(echo "$OUTPUT")
	refute test -e "$RESULTS/grep-host.json"
}

test_results_on_another_file_system_are_kept_apart() {
	copy_bench
	bench --filesystem btrfs --settings usage grep
	assert_json "$LAB/build/bench/btrfs/grep.json" '.settings.usage.samples[0].figures["files read"] == 600'
	refute test -e "$RESULTS/grep.json"
}

test_bad_names_and_damaged_results_are_refused() {
	copy_bench
	assert_status 2 bench nonesuch
	assert_contains "$OUTPUT" "no scenario matches 'nonesuch'"
	assert_status 2 bench --settings 3M tac
	assert_contains "$OUTPUT" "no setting matches '3M'"
	assert_status 2 bench --filesystem xfs --publish
	assert_contains "$OUTPUT" "the page is for a whole run on ext4"
	echo '{"version": 2}' >"$RESULTS/tac.json"
	assert_status 1 bench tac
	assert_contains "$OUTPUT" 'tac.json (version 2)'
}
