# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# `pause` and `resume`, judged by sysfs, the files' real windows and the disk's statistics.

. tests/lab/faults.sh
. tests/lab/history.sh
. tests/lab/prefetch.sh

has_notified() { grep -q "STATUS=$1" "$LAB/notified"; }

# assert_untuned: with no waiting, since `pause` has returned.
assert_untuned() {
	local shell=$BASHPID
	assert_eq "$(<"$BDI/read_ahead_kb")" 128 "read_ahead_kb"
	assert_eq "$(window_of "$READER" "$READER_FD")" 128 "the window of the stream"
	assert_eq "$(window_of "$shell" "$IDLE_FD")" 128 "the window of a file that was only opened"
}

test_a_pause_undoes_every_window_and_outlasts_a_reload_and_a_crash() {
	require curl socat
	lab_disk fast 128
	lab_file "$MNT/a" 32
	lab_file "$MNT/idle" 32
	device_policy 512K
	cgroup_policy 64K
	socat -u "UNIX-RECV:$LAB/notify" "OPEN:$LAB/notified,creat" &
	wait_until test -S "$LAB/notify"
	NOTIFY_SOCKET=$LAB/notify agent_start run --metrics 127.0.0.1:0
	wait_until file_is "$BDI/read_ahead_kb" 512
	exec {IDLE_FD}<"$MNT/idle"
	slow_stream "$MNT/a"
	await_window "$MNT/a" 64
	wait_until has_notified Tuning

	assert_status 0 agent pause
	assert_untuned
	assert_status 0 agent pause
	assert_contains "$OUTPUT" 'already paused'
	assert_eq "$(grep -c '^pagepilot: paused' "$AGENT_LOG")" 1 "the number of log lines"
	wait_until has_notified Paused
	assert_contains "$(agent status)" Paused
	assert status_is '.paused and .rollbacks == 0 and all(.actions[]; .in_force | not)'
	assert_contains "$(curl --silent --noproxy '*' "$(sed -n 's/.*metrics at //p' "$AGENT_LOG")")" 'pagepilot_paused 1'

	device_policy 1M
	kill -HUP "$AGENT_PID"
	agent_wait_log 'policy reloaded'
	await_window "$MNT/a" 128
	assert_untuned

	agent_kill
	assert_status 0 agent restore
	agent_start run
	await_window "$MNT/a" 128
	assert status_is '.paused and .changes == 0'
	assert_untuned

	assert_status 0 agent resume
	wait_until file_is "$BDI/read_ahead_kb" 1024
	assert_window "$READER" "$READER_FD" 64
	assert_status 0 agent resume
	assert_contains "$OUTPUT" 'not paused'
	assert_status 0 agent pause
	assert_untuned
	assert_status 0 agent resume
	assert_window "$READER" "$READER_FD" 64
	agent_stop
	assert_untuned
	assert_eq "$(ls -A "$STATE_DIR")" "" "what is left in the state directory"
}

test_a_pause_stops_prefetch_and_says_what_it_cannot_undo() {
	local mapper
	lab_disk cloud 192
	lab_file "$MNT/a" 64
	lab_file "$MNT/mapped" 32
	device_policy 512K
	agent_start run
	wait_until file_is "$BDI/read_ahead_kb" 512
	workload --pattern reverse --rate 8M "$MNT/a" >/dev/null &
	READER=$!
	agent_wait_log "prefetch of $MNT/a: on kept"
	assert_status 0 agent pause
	refute has_worker
	assert_grep "prefetch of $MNT/a: on ended: the agent is paused" "$AGENT_LOG"
	kill "$READER"
	wait "$READER"
	prefetched --pattern reverse --bytes 1M
	assert_within "$READER_BYTES" "$DISK_BYTES" 1 "what the reader fetched itself"

	assert_status 0 agent resume
	wait_until file_is "$BDI/read_ahead_kb" 512
	workload --pattern random --method mmap --close --bytes 64K --hold "$MNT/mapped" >"$LAB/mapped" &
	mapper=$!
	wait_until test -s "$LAB/mapped"
	await_window "$MNT/mapped" 512
	assert_status 1 agent pause
	assert_contains "$OUTPUT" "1 mapping keeps a changed window"
	assert_contains "$OUTPUT" "$MNT/mapped"
	assert_eq "$(<"$BDI/read_ahead_kb")" 128 "read_ahead_kb"
	kill "$mapper"
	wait "$mapper"
	wait_until agent pause

	assert_status 0 agent resume
	workload "${HANGING_READER[@]}" "$MNT/a" >/dev/null &
	wait_until has_worker
	hang_worker
	assert_status 1 agent pause
	assert_contains "$OUTPUT" '1 prefetch worker has not exited'
	lab_control resume
	assert_status 0 agent pause
	assert lab_gone "$WORKER"
}

test_nothing_is_replayed_warmed_or_learned_during_a_pause() {
	local before
	lab_disk cloud 128
	make_program a
	lab_cgroup
	learn lab_in_cgroup "$CGROUP" "${PYTHON[@]}" "$LAB/a.py"
	assert_status 0 agent pause
	boot
	before=$(cat "$HISTORY"/*.history | md5sum)
	assert_status 0 agent warm --history-dir "$HISTORY" --cgroup "$CGROUP"
	assert_contains "$OUTPUT" 'the agent is paused'
	assert_eq "$(lab_loaded_bytes "$MNT"/a/*)" 0 "what warm has cached"
	FILES=70 lab_in_cgroup "$CGROUP" "${PYTHON[@]}" "$LAB/a.py" >/dev/null
	assert_eq "$(lab_loaded_bytes "$MNT"/a/[7-9]*)" 0 "what is cached of the files that it did not read"
	agent_stop
	assert_eq "$(cat "$HISTORY"/*.history | md5sum)" "$before" "the history's checksum"

	assert_status 0 agent resume
	assert_contains "$OUTPUT" 'the next one will act'
	boot
	start_gated lab_in_cgroup "$CGROUP" "${PYTHON[@]}" "$LAB/a.py"
	await_replay
	assert_ge "$(lab_loaded_bytes "$MNT"/a/*)" "$START_BYTES" "what is cached"
	finish_gated
}

test_pause_needs_root_and_an_agent_and_ends_with_the_boot() {
	local command
	lab_device fast 16
	cp "$PAGEPILOT" "$LAB/pagepilot"
	for command in pause resume; do
		assert_status 1 agent "$command"
		assert_contains "$OUTPUT" 'no agent is running'
	done
	agent_start run --dry-run
	for command in pause resume; do
		assert_status 1 "${AS_NOBODY[@]}" "$LAB/pagepilot" "$command" --state-dir "$STATE_DIR"
		assert_contains "$OUTPUT" 'only root'
	done
	assert_status 0 agent pause
	assert_contains "$OUTPUT" 'dry run'
	agent_stop
	cat /proc/sys/kernel/random/uuid >"$STATE_DIR/paused"
	agent_start run
	assert status_is '.paused | not'
	agent_stop
	assert_eq "$(ls -A "$STATE_DIR")" "" "what is left in the state directory"
}
