# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The estimate of the waiting time saved, against what the disk's profile says that the reads cost.
# Other tests compete for the CPUs and lengthen every wait, so the upper bounds are wide.

# shellcheck source=tests/lab/trees.sh
. "$ROOT/tests/lab/trees.sh"

saved_ms() {
	agent status --json >"$LAB/status.json"
	json "$LAB/status.json" '.saved_ns / 1e6 | floor'
}

has_saved_ms() { (($(saved_ms) >= $1)); }

test_prefetch_saves_about_a_millisecond_for_each_miss_and_every_view_says_so() {
	lab_disk cloud 128
	lab_file "$MNT/a" 32
	lab_cgroup
	agent_start run
	lab_in_cgroup "$CGROUP" workload --pattern reverse "$MNT/a" >/dev/null
	# Without the agent, each of the 8,192 reads waits for the disk's 1 ms of latency.
	wait_until has_saved_ms 4000
	assert_lt "$(saved_ms)" 82000 "the estimate"
	assert_json "$LAB/status.json" '[.cgroups[] | select(.path == $c).saved_ns] | add > 4e9' --arg c "$CGROUP"
	agent status >"$LAB/status"
	assert_grep '^Waiting time saved \(estimate\): [0-9.]+ s$' "$LAB/status"
	assert_grep "[0-9] s +[0-9.]+ s  $CGROUP\$" "$LAB/status"
	agent top --batch --duration 1 >"$LAB/top"
	assert_grep '^Waiting time saved \(estimate\): [0-9.]+ s$' "$LAB/top"
	agent_stop
	assert_contains "$(tail -n 1 "$AGENT_LOG")" "stopped. Waiting time saved (estimate): "
}

test_a_tree_saves_about_a_millisecond_for_each_file() {
	lab_disk cloud 128
	make_tree "$MNT/tree" 10 100 4096
	remount
	agent_start run
	walk "${WALKER[@]}" "$MNT/tree"
	wait_until has_saved_ms 300
	assert_lt "$(saved_ms)" 12000 "the estimate for 1,000 files"
}

test_a_walk_credits_nothing_to_an_earlier_reader_of_its_files() {
	local first
	lab_disk cloud 128
	make_tree "$MNT/tree" 10 100 4096
	remount
	agent_start run
	lab_cgroup first
	first=$CGROUP
	agent pause
	lab_in_cgroup "$first" "${WALKER[@]}" "$MNT/tree" >/dev/null
	agent resume
	lab_evict "$MNT"/tree/*/*
	sleep 2
	lab_cgroup second
	lab_in_cgroup "$CGROUP" "${WALKER[@]}" "$MNT/tree" >/dev/null
	wait_until has_saved_ms 300
	sleep 2
	saved_ms >/dev/null
	assert_json "$LAB/status.json" '[.cgroups[] | select(.path == $c).saved_ns] | add == 0' --arg c "$first"
}

test_nothing_is_saved_for_a_reader_that_is_not_served() {
	lab_disk cloud 128
	lab_file "$MNT/a" 32
	agent_start run --set prefetch=off --set readahead=keep
	workload --pattern reverse --bytes 1M "$MNT/a" >/dev/null
	workload "$MNT/a" >/dev/null
	agent_stop
	assert_contains "$(tail -n 1 "$AGENT_LOG")" "(estimate): 0 s"
}

test_a_dry_run_expects_to_save_most_of_a_backward_readers_waiting() {
	lab_disk cloud 128
	lab_file "$MNT/a" 32
	agent_start run --dry-run
	workload --pattern reverse --bytes 2M "$MNT/a" >"$LAB/truth"
	wait_until has_saved_ms 256
	assert_le "$(saved_ms)" "$(json "$LAB/truth" '.seconds * 1000 | ceil')" "the estimate, against the reader's time"
	agent_stop
	assert_contains "$(tail -n 1 "$AGENT_LOG")" "that it would have saved (estimate)"
}
