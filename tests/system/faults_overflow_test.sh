# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The ring and the tables, overfilled. tests/bench/scale.sh does this at full size, and times it.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

test_a_full_ring_is_counted_and_the_trial_across_the_gap_is_undone() {
	local deep
	lab_disk cloud 400
	lab_file "$MNT/a" 256
	# With paths this long, so few files overfill the ring.
	deep=$MNT$(printf '/%0250d' {1..15})
	mkdir -p "$deep"
	lab_fast crowd make "$deep" 1500 0
	stall_at flip
	stallable_start --metrics 127.0.0.1:0
	workload --size 64K --length 200M --loop evict "$MNT/a" >/dev/null &
	await_stall flip
	kill -STOP "$AGENT_PID"
	crowd files "$deep" 1500 0
	release flip
	kill -CONT "$AGENT_PID"
	agent_wait_log "window of $MNT/a: 512 KiB -> 128 KiB: rolled back: events were lost"
	refute_grep ' kept: ' "$AGENT_LOG"
	assert status_is '.lost_events >= 400'
	assert_ge "$(metric lost_events_total)" 400
	assert_status 0 agent status
	assert_contains "$OUTPUT" "lost events: $(json "$LAB/status" .lost_events)"
	await_window "$MNT/a" 128
}

test_report_says_what_its_full_tables_dropped() {
	crowd_disk fast 20000
	agent_start report --duration 600
	crowd files "$CROWD" 20000 10000
	crowd hints "$CROWD" 64000 30000
	agent_stop
	assert_grep '[0-9]+ files were dropped from a full table' "$AGENT_LOG"
	assert_grep 'the fate of .* of readahead is unknown because a table was full' "$AGENT_LOG"
}

test_no_more_than_64_files_are_prefetched_for() {
	lab_disk cloud 256
	lab_file "$MNT/a" 200
	agent_start run
	workload --pattern reverse --streams 80 --own-descriptors --loop evict --rate 4M "$MNT/a" >/dev/null &
	wait_until 60 status_is '[.files[] | select(.pattern == "reverse")] | length == 80'
	wait_until status_is '[.actions[] | select(.setting == "prefetch" and .in_force)] | length == 64'
	agent_stop
}
