# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The benchmark driver's arithmetic and bookkeeping. No test here depends on a speed.

# A copy of the driver, so that it writes its page and its results under $LAB.
copy_bench() {
	mkdir -p "$LAB"/{tests,docs,build/bench/results}
	cp -r tests/bench tests/lab "$LAB/tests"
	cp docs/performance.md "$LAB/docs"
	cp README.md "$LAB"
	ln -s "$BUILD/lab" "$LAB/build/lab"
	RESULTS=$LAB/build/bench/results
}

bench() { BUILD=$LAB/build PAGEPILOT=$PAGEPILOT "$LAB/tests/bench/run" "$@"; }

# store SCENARIO '{"SETTING": [SPEED, ...], ...}'
store() {
	jq '{version: 1, settings: map_values({batch: "2000-01-01", machine: "made up",
		samples: map({speed: ., device_mb_per_s: (. * 2)})})}' <<<"$2" >"$RESULTS/$1.json"
}

test_the_page_gives_medians_and_judges_targets() {
	local page=$LAB/docs/performance.md
	copy_bench
	store sequential '{"16K": [10], "128K": [90, 130, 100], "256K": [200], "1M": [400],
		"4M": [300], "8M": [300], "pagepilot": [380], "pagepilot-4M": [320]}'
	bench --publish
	assert_grep '`sequential` .*\| 100 ±20% \(200\) .*\| 1M: 400 .*\| 3\.80x +\| 0\.950x ' "$page"
	assert_grep '`sequential` .*starting value .* 3\.80x +\| met ' "$page"
	assert_grep '`sequential` .*best static value .* 0\.800x +\| \*\*missed' "$page"
	assert_grep '`suite` .*not measured' "$page"
	assert_grep '^## Method' "$page"
	assert_grep 'one sequential reader.* 3\.8x; \(not measured\)' "$LAB/README.md"
	assert_grep '>3\.80x<' "$LAB/docs/performance.svg"
}

test_the_suite_is_compared_with_one_static_value_for_all_scenarios() {
	local name speeds='"16K": [1], "128K": [100], "256K": [1], "4M": [1], "8M": [1], "pagepilot": [300]'
	copy_bench
	for name in $(bench --list --settings 128K | cut -d' ' -f1); do
		store "$name" "{$speeds, \"1M\": [50]}"
	done
	store sequential "{$speeds, \"1M\": [600]}"
	bench --publish
	assert_grep '`suite` .*static value \(128K, .* 3\.00x +\| met ' "$LAB/docs/performance.md"
}

test_a_new_run_replaces_only_what_it_measured() {
	copy_bench
	store grep '{"16K": [1], "128K": [1]}'
	bench --settings 128K grep
	assert_json "$RESULTS/grep.json" '.settings["16K"].samples == [{speed: 1, device_mb_per_s: 2, figures: {}}]'
	assert_json "$RESULTS/grep.json" '.settings["128K"].samples | length == 3'
	# Cold every time: the device delivered about what grep read.
	assert_json "$RESULTS/grep.json" '.settings["128K"].samples[] | .device_mb_per_s / .speed | . > 0.95 and . < 1.2'
	assert cmp docs/performance.md "$LAB/docs/performance.md"
}

test_results_on_another_file_system_are_kept_apart() {
	copy_bench
	bench --filesystem btrfs --settings pagepilot tac
	assert_json "$LAB/build/bench/btrfs/tac.json" '.settings.pagepilot.samples | length == 3'
	refute test -e "$RESULTS/tac.json"
}

test_bad_names_and_damaged_results_are_refused() {
	copy_bench
	assert_status 2 bench nonesuch
	assert_contains "$OUTPUT" "no scenario matches 'nonesuch'"
	assert_status 2 bench --settings 3M tac
	assert_contains "$OUTPUT" "no setting matches '3M'"
	assert_status 2 bench --filesystem xfs --publish
	assert_contains "$OUTPUT" "the page is for ext4"
	echo '{"version": 2}' >"$RESULTS/tac.json"
	assert_status 1 bench --publish
	assert_contains "$OUTPUT" 'tac.json (version 2)'
}
