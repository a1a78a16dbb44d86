# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# lab: timeout 240

test_the_demo_shows_what_the_agent_saw_and_did_and_leaves_nothing() {
	mkdir -m 755 "$LAB/tmp"
	TMPDIR=$LAB/tmp tests/bench/run --demo | tee "$LAB/demo"
	assert_grep 'saw +sqlite3 reads the file events.db: reverse' "$LAB/demo"
	assert_grep 'saw +tac reads the file log: reverse' "$LAB/demo"
	assert_grep 'did +prefetch of events.db' "$LAB/demo"
	assert_grep 'saw +grep waits [0-9.]+ s for [0-9]+ files' "$LAB/demo"
	assert_grep 'did +prefetch_trees of headers' "$LAB/demo"
	assert_eq "$(grep -Ec '^\|.* [0-9.]+x +\|$' "$LAB/demo")" 5 "the rows with a speed-up"
	assert_eq "$(ls -A "$LAB/tmp")" '' "what is left"
	refute_grep "$LAB" <(losetup --list)
}
