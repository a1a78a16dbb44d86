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
	agent_wait_log "window of $MNT/a: [0-9.]+ [KM]iB -> 128 KiB: rolled back: events were lost"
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

has_a_full_journal() { (($(journalled_windows) >= 1024)); }

test_the_busiest_file_is_tuned_among_more_streams_than_can_be_changed() {
	local storm streams name
	crowd_disk cloud 18000
	lab_file "$MNT/busy" 256
	lab_cgroup storm
	storm=$CGROUP_DIR
	cgroup_policy 32K
	agent_start run --metrics 127.0.0.1:0
	crowd processes "$CROWD" 600 2000 "$storm" 200
	lab_in_cgroup "$CGROUP" crowd streams "$CROWD" 1500 3000 >/dev/null &
	streams=$!
	wait_until 60 has_a_full_journal
	workload --size 64K --loop evict "$MNT/busy" >/dev/null &
	crowd files "$CROWD" 18000 10000
	wait_until 60 status_is 'any(.files[]; .path == $p and .max_window_bytes > 131072)' --arg p "$MNT/busy"
	assert_json "$LAB/status" '.forgotten_files > 0 and .omitted_files > 11000 and (.cgroups | length) > 200'
	wait_until status_is '.deferred_windows > 0'
	assert_ge "$(metric deferred_windows_total)" "$(json "$LAB/status" .deferred_windows)"
	assert_le "$(journalled_windows)" 1100
	assert_eq "$(metrics_page | grep -c '^pagepilot_cgroup_fetched_bytes_total')" 129 "cgroups with a series, and 'other'"
	assert_memory_is_bounded
	kill $!
	agent_stop
	for name in 0 500 1000 1499; do
		assert_window "$streams" "$(descriptor_of "$streams" "$CROWD/$name")" 128
	done
}

test_no_more_than_64_files_are_prefetched_for() {
	lab_disk cloud 256
	lab_file "$MNT/a" 200
	agent_start run --metrics 127.0.0.1:0
	workload --pattern reverse --streams 80 --own-descriptors --loop evict --rate 4M "$MNT/a" >/dev/null &
	wait_until 60 status_is '.deferred_prefetches > 0'
	assert_json "$LAB/status" '[.actions[] | select(.setting == "prefetch")] | length >= 64 and (map(select(.in_force)) | length) <= 64'
	assert_ge "$(metric deferred_prefetches_total)" "$(json "$LAB/status" .deferred_prefetches)"
	assert_status 0 agent status
	assert_contains "$OUTPUT" "Files that had to wait for prefetching: "
	agent_stop
}

test_a_procession_of_cgroups_with_long_names_takes_bounded_memory() {
	local deep
	crowd_disk fast 3000
	deep=$(printf '%0250d/' {1..14})
	lab_cgroup "${deep%/}"
	agent_start run --metrics 127.0.0.1:0
	crowd processes "$CROWD" 3000 0 "$CGROUP_DIR" 3000
	assert status_is '([.devices[].windows] | add > 2000) and (.cgroups | length) == 1024'
	assert_memory_is_bounded
}

# fall_behind COMMAND...: agent_start, and from then on the ring is never empty when the loop looks.
fall_behind() {
	lab_disk fast 64
	lab_file "$MNT/a" 16
	workload --rate 16M --loop evict "$MNT/a" >/dev/null &
	SLOW_DRAIN=$LAB/slow LD_PRELOAD=$BUILD/lab/slow_drain.so ASAN_OPTIONS=verify_asan_link_order=0 agent_start "$@"
	touch "$LAB/slow"
}

recorded_value_is() {
	agent report --json --input "$LAB/r" >"$LAB/report" 2>/dev/null &&
		json_true "$LAB/report" ".devices[0].read_ahead_kb == $1"
}

# Only a tick notices the device's new value. It takes two, since one may be under way already.
test_an_agent_that_cannot_keep_up_still_ticks() {
	local kb
	fall_behind record -o "$LAB/r"
	for kb in 64 32; do
		echo $kb >"$BDI/read_ahead_kb"
		wait_until recorded_value_is $kb
	done
	rm "$LAB/slow"
	agent_stop
}

status_lists_a_file() { agent status --json >"$LAB/status" && json_true "$LAB/status" '.files != []'; }

test_an_agent_that_cannot_keep_up_still_answers() {
	fall_behind run --dry-run
	for _ in 1 2 3; do wait_until status_lists_a_file; done
	rm "$LAB/slow"
	agent_stop
}
