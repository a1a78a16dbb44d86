# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Window tuning on running programs, and the rules for acting. The size of the requests that reach
# the disk is the independent witness of a file's window.

# The mean request, in KiB, over the next few.
request_kib() {
	local before after
	read -ra before <"/sys/block/${DEV#/dev/}/stat"
	has_read_some() { read -ra after <"/sys/block/${DEV#/dev/}/stat" && ((after[0] >= before[0] + 40)); }
	wait_until has_read_some
	echo $(((after[2] - before[2]) / 2 / (after[0] - before[0])))
}
requests_exceed() { (($(request_kib) > $1)); }
requests_are_under() { (($(request_kib) < $1)); }
device_kb() { cat "$BDI/read_ahead_kb"; }

# start_stream [WORKLOAD_OPTION...]: a reader that is running before the agent is.
start_stream() {
	lab_disk cloud 400
	lab_file "$MNT/a" 256
	workload --size 64K --loop evict "$@" "$MNT/a" >/dev/null &
	READER=$!
	wait_until requests_are_under 160
}

test_a_running_stream_gets_larger_windows_and_sigterm_takes_them_back() {
	start_stream
	agent_start run
	agent_wait_log "window of $MNT/a: 128 KiB -> [0-9]+ [KM]iB: .*reader still waits"
	agent_wait_log "window of $MNT/a: .* kept: reading went [0-9.]+x as fast" 60
	wait_until requests_exceed 300
	wait_until file_is "$BDI/read_ahead_kb" 512
	agent_stop
	assert_eq "$(device_kb)" 128
	wait_until requests_are_under 160
	refute test -e "$STATE_DIR"
}

test_restore_undoes_the_device_and_the_open_file_after_sigkill() {
	start_stream
	agent_start run --set readahead=1M
	wait_until requests_exceed 600
	agent_kill
	assert_eq "$(device_kb)" 1024
	assert_status 0 agent restore
	assert_contains "$OUTPUT" "1024 -> 128"
	assert_eq "$(device_kb)" 128
	wait_until requests_are_under 160
	assert_eq "$(ls -A "$STATE_DIR")" ""
	assert_status 0 agent restore
	assert_contains "$OUTPUT" "nothing to restore"
}

test_the_next_start_undoes_a_killed_agents_changes() {
	lab_disk fast 64
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	agent_kill
	agent_start run --set readahead=keep
	assert_eq "$(device_kb)" 128
	agent_stop
}

test_a_file_opened_under_the_agents_value_loses_it_at_exit() {
	lab_disk cloud 320
	lab_file "$MNT/a" 256
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	workload --size 64K --loop evict "$MNT/a" >/dev/null &
	wait_until requests_exceed 600
	agent_stop
	wait_until requests_are_under 160
}

test_each_file_on_a_device_gets_its_own_window() {
	start_stream --method mmap
	lab_file "$MNT/b" 48
	lab_memory 8
	lab_limited workload --pattern random --method mmap --seconds 600 "$MNT/b" >/dev/null &
	agent_start run
	has_both() {
		agent status --json >"$LAB/status"
		json_true "$LAB/status" '[.files[] | select(.idle_ns < 1e9) | {(.path[-1:]): .window_bytes}] | add |
			.a > 131072 and .b < 131072'
	}
	wait_until 90 has_both
}

test_random_faults_under_a_memory_limit_get_a_small_window() {
	lab_disk cloud 320
	lab_require_lasting_read_around
	lab_file "$MNT/a" 256
	lab_memory 32
	echo 2048 >"$BDI/read_ahead_kb"
	lab_limited workload --pattern random --method mmap --seconds 600 "$MNT/a" >/dev/null &
	wait_until requests_exceed 200
	agent_start run
	agent_wait_log "window of $MNT/a: 2 MiB -> 128 KiB: random access leaves"
	agent_wait_log "window of $MNT/a: (16|32) KiB kept"
	wait_until requests_are_under 48
	agent_stop
	assert_eq "$(device_kb)" 2048
}

test_thrashing_streams_get_windows_that_fit_their_memory() {
	lab_disk cloud 600
	lab_file "$MNT/a" 512
	lab_memory 24
	echo 4096 >"$BDI/read_ahead_kb"
	lab_limited workload --streams 40 --size 64K --loop evict --progress "$LAB/progress" "$MNT/a" >/dev/null &
	agent_start run
	agent_wait_log "window of $MNT/a: .* -> [0-9]+ KiB: thrashing" 60
	reads_each_byte_once() {
		local disk used
		disk=$(lab_read_bytes) used=$(tail -n 1 "$LAB/progress" | cut -d ' ' -f 2)
		sleep 1
		((($(lab_read_bytes) - disk) * 100 < ($(tail -n 1 "$LAB/progress" | cut -d ' ' -f 2) - used) * 120))
	}
	wait_until 40 reads_each_byte_once
}

# Whether noise can fool the verdict is for unit:decide/readahead/streams, which has 200 seeds.
test_a_change_that_does_not_help_is_rolled_back_and_not_retried_at_once() {
	# The disk's bandwidth is the limit. It has two windows of 100 ms queued, which no hiccup of
	# this machine empties, so a larger window cannot help.
	lab_disk usb 320
	lab_file "$MNT/a" 256
	lab_control speed 10
	echo 1024 >"$BDI/read_ahead_kb"
	workload --size 64K --loop evict "$MNT/a" >/dev/null &
	agent_start run --set readahead_max=2M
	agent_wait_log "window of $MNT/a: .*(kept|rolled back)" 60
	sleep 2
	refute_grep "window of $MNT/a: .*kept" "$AGENT_LOG"
	# A verdict that may have been chance is checked once more.
	assert_le "$(grep -c -- '-> 2 MiB' "$AGENT_LOG")" 2 "the number of attempts"
	agent status --json >"$LAB/status"
	assert_json "$LAB/status" '.rollbacks >= 1 and .actions[0].outcome == "rolled-back" and (.actions[0].in_force | not)'
}

# assert_shrinks_for COMMAND...: a grown stream gets a small window once the command runs beside it.
assert_shrinks_for() {
	agent_start run
	# A neighbour that came during the trial would end it, and leave no large window to shrink.
	agent_wait_log "window of $MNT/a: [0-9.]+ MiB kept" 60
	wait_until requests_exceed 900
	"$@" >/dev/null &
	agent_wait_log "window of $MNT/a: .*the latency budget allows no more"
	wait_until requests_are_under 700
}

test_a_neighbours_fsync_counts_even_on_a_disk_without_a_write_cache() {
	start_stream
	lab_set "/sys/block/${DEV#/dev/}/queue/write_cache" "write through"
	assert_shrinks_for dd if=/dev/zero of="$MNT/log" bs=4k count=20000 oflag=dsync status=none
}

read_slowly() { for ((block = 1; ; block += 7)); do dd if="$MNT/b" "$@" bs=4k skip=$block count=1 status=none && sleep 0.2; done; }

test_five_direct_reads_a_second_are_a_neighbour() {
	start_stream
	lab_file "$MNT/b" 32
	assert_shrinks_for read_slowly iflag=direct
}

test_without_a_latency_budget_a_stream_grows_beside_a_neighbour() {
	start_stream
	lab_file "$MNT/b" 32
	read_slowly iflag=direct >/dev/null &
	agent_start run --set latency_budget=off
	agent_wait_log "window of $MNT/a: 128 KiB -> [0-9]+ MiB"
	refute_grep "latency budget" "$AGENT_LOG"
}

test_another_writers_value_stands_now_and_at_exit() {
	start_stream
	agent_start run
	wait_until 60 file_is "$BDI/read_ahead_kb" 512
	# The agent never chooses this value, so it cannot take the write for its own.
	echo 772 >"$BDI/read_ahead_kb"
	agent_wait_log "somebody else set it to 772"
	sleep 1
	assert_eq "$(device_kb)" 772
	agent_stop
	assert_eq "$(device_kb)" 772
}

test_restore_leaves_a_value_written_after_the_kill() {
	lab_disk fast 64
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	agent_kill
	echo 768 >"$BDI/read_ahead_kb"
	agent restore
	assert_eq "$(device_kb)" 768
}

test_a_dry_run_says_what_it_would_do_and_changes_nothing() {
	start_stream
	agent_start run --dry-run
	agent_wait_log "dry run: window of $MNT/a: 128 KiB -> [0-9]+ [KM]iB"
	assert requests_are_under 160
	assert_eq "$(device_kb)" 128
	refute test -e "$STATE_DIR/journal.json"
	agent_stop
}

test_a_programs_random_hint_is_respected() {
	start_stream --advise random
	agent_start run --set readahead=1M --set prefetch_scattered=off --pid "$READER"
	has_been_seen() { agent status --json >"$LAB/status" && json_true "$LAB/status" '.files[0].windows > 500'; }
	wait_until has_been_seen
	assert requests_are_under 100
	refute_grep ' -> ' "$AGENT_LOG"
}

test_a_programs_sequential_hint_is_back_at_exit() {
	lab_disk cloud 320
	lab_file "$MNT/a" 256
	workload --size 64K --loop evict --advise sequential "$MNT/a" >/dev/null &
	agent_start run --set readahead=1M --pid $!
	wait_until requests_exceed 600
	assert_eq "$(device_kb)" 128 "the device's value under --pid"
	agent_stop
	wait_until requests_are_under 300
	assert requests_exceed 200
}

test_a_second_agent_on_the_same_state_directory_is_refused() {
	lab_disk fast 64
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	assert_status 1 agent run --duration 1
	assert_contains "$OUTPUT" "another pagepilot (pid $AGENT_PID)"
	assert_status 1 agent restore
	assert_eq "$(device_kb)" 1024
	agent_stop
}
