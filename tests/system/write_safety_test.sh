# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# lab: late
# shellcheck disable=SC2119 # the helpers have optional arguments
# What write-behind must not do to a file's owner, and the throttle.

. tests/lab/writes.sh

# Has the agent flush data that the disk refuses, and then heals the disk. Sets OPEN_ALL_ALONG and
# OPENED_AFTERWARDS to the exit status of an fsync on each kind of descriptor.
flush_into_failure() {
	dirty_disk fast "$ROOMY_MIB" "$1"
	write_behind_start append
	lab_control fail POISON
	THEN=(fsync)
	open_writer "$MNT/open" open=create text=POISON write=1M text=sound write=11M
	writer "$MNT/closed" open=create text=POISON write=1M text=sound write=2M
	wait_until is_written "$MNT/open" 4M
	wait_until is_written "$MNT/closed"
	let_agent_catch_up
	lab_control heal
	OPEN_ALL_ALONG=0 OPENED_AFTERWARDS=0
	close_writer || OPEN_ALL_ALONG=$?
	writer "$MNT/closed" open fsync 2>"$LAB/error" || OPENED_AFTERWARDS=$?
	agent_stop
}

errors_reach_the_owner_on() {
	require "mkfs.$1"
	flush_into_failure "$1"
	assert_eq "$OPEN_ALL_ALONG" 1 "the fsync of a descriptor that was open all along"
	assert_eq "$OPENED_AFTERWARDS" 1 "the fsync of a descriptor opened afterwards"
	assert_grep 'fsync: Input/output error' "$LAB/error"
}

test_fsync_still_reports_writeback_errors_on_ext4() { errors_reach_the_owner_on ext4; }
test_fsync_still_reports_writeback_errors_on_xfs() { errors_reach_the_owner_on xfs; }
test_fsync_still_reports_writeback_errors_on_btrfs() { errors_reach_the_owner_on btrfs; }

test_with_a_wait_flag_put_in_both_errors_would_be_lost() {
	LD_PRELOAD=$BUILD/lab/waiting_flush.so ASAN_OPTIONS=verify_asan_link_order=0 \
		flush_into_failure ext4
	assert_eq "$OPEN_ALL_ALONG $OPENED_AFTERWARDS" "0 0" "the status of both fsyncs"
}

holds_nothing() {
	local pid
	for pid in "$AGENT_PID" $(<"/proc/$AGENT_PID/task/$AGENT_PID/children"); do
		[[ -z $(find "/proc/$pid/fd" -lname "$MNT*") ]] || return 1
	done
}

test_nothing_is_held_between_requests() {
	lab_disk fast 128
	write_behind_start append
	open_writer "$MNT/a" open=create write=12M
	wait_until is_within_window "$MNT/a"
	wait_until 2 holds_nothing
	close_writer
	rm "$MNT/a"
	let_agent_catch_up
	wait_until 2 holds_nothing
	assert_le "$(df --output=used -B1M "$MNT" | tail -n 1 | tr -d ' ')" 8 "the space in use, in MiB"
	assert umount "$MNT"
}

# Catches the worker inside a request: the hung disk's queue has no room for all of its writes.
stall_worker_on() {
	local queue=/sys/block/${DEV#/dev/}/queue
	lab_set "$queue/nr_requests" 4
	lab_set "$queue/max_sectors_kb" 64
	lab_control hang
	open_writer "$@" write=8M
	wait_until worker_is_stalled
}

worker_is_stalled() { ! holds_nothing && sleep 0.2 && ! holds_nothing; }

test_even_inside_a_request_it_keeps_no_flock() {
	dirty_disk fast 128
	write_behind_start append
	let_agent_catch_up
	stall_worker_on "$MNT/a" open=create flock
	close_writer
	refute holds_nothing
	assert writer "$MNT/a" open=read flock
}

test_even_inside_a_request_it_lets_a_new_program_run() {
	dirty_disk fast 128
	write_behind_start append
	let_agent_catch_up
	cp /bin/true "$MNT/program"
	stall_worker_on "$MNT/program" open=append
	close_writer
	refute holds_nothing
	assert "$MNT/program"
}

test_a_hung_disk_stalls_neither_another_nor_the_exit() {
	local sound_dev sound_mnt
	lab_disk fast 128
	sound_dev=$DEV sound_mnt=$MNT
	dirty_disk fast 128
	write_behind_start append --device "$DEV" --device "$sound_dev"
	let_agent_catch_up
	stall_worker_on "$MNT/a" open=create
	MNT=$sound_mnt let_agent_catch_up
	refute holds_nothing
	agent_stop
}

test_a_lease_is_never_broken() {
	local before
	dirty_disk fast 128
	write_behind_start append
	before=$(lab_written_bytes)
	open_writer "$MNT/a" open=create lease write=12M
	wait_until written_since "$before" $((12 * MIB - WINDOW))
	assert close_writer
	wait_until is_written "$MNT/a"

	kill -STOP "$AGENT_PID"
	open_writer "$MNT/b" open=create write=2M close open=read lease
	kill -CONT "$AGENT_PID"
	agent_wait_log "$MNT/b: append failed: somebody holds a lease"
	assert close_writer
}

test_a_file_swapped_for_a_fifo_or_a_link_is_not_opened() {
	dirty_disk fast 128
	writer "$MNT/private" open=create write=3M
	write_behind_start append
	kill -STOP "$AGENT_PID"
	mkdir "$MNT/folder"
	for name in fifo link; do writer "$MNT/folder/$name" open=create write=3M; done
	# Mounts hide the two files, so that their paths lead to something else.
	mkfifo "$LAB/fifo"
	mount --bind "$LAB/fifo" "$MNT/folder/fifo"
	mount --bind "$MNT/private" "$MNT/folder/link"
	writer "$LAB/fifo" open=write "say=$LAB/opened" &
	kill -CONT "$AGENT_PID"
	for name in fifo link; do agent_wait_log "$MNT/folder/$name: append failed: no mount here"; done
	let_agent_catch_up
	assert_left_alone "$MNT/private" $((3 * MIB))
	refute test -e "$LAB/opened"
}

limits() { cat "$BDI"/{strict_limit,max_ratio_fine,max_ratio} | xargs; }
limits_are() { [[ $(limits) == "$1" ]]; }

throttled_disk() {
	lab_disk cloud "$ROOMY_MIB" "${1:-ext4}"
	[[ -e $BDI/strict_limit ]] || skip "this kernel has no strict_limit"
	echo 876543 >"$BDI/max_ratio_fine"
	ORIGINAL=$(limits)
	write_behind_start append --set write_behind_throttle=on
}

start_endless_writer() {
	writer "$MNT/a" open=create rate=10M write=400M &
	WRITER=$!
	wait_until file_is "$BDI/strict_limit" 1
}

test_a_pause_lifts_the_throttle_and_stops_write_behind() {
	throttled_disk
	start_endless_writer
	agent_wait_log "write_behind of $MNT/a: off -> append"
	assert_status 0 agent pause
	assert_eq "$(limits)" "$ORIGINAL"
	refute pgrep -P "$AGENT_PID" -x pagepilot-flush
	assert_status 0 agent resume
	wait_until file_is "$BDI/strict_limit" 1
}

throttle_bounds_on() {
	require "mkfs.$1"
	(($(dirty_threshold nr_dirty_threshold) / 1024 < 8 * MIB)) || skip "too much memory for so low a limit"
	throttled_disk "$1"
	writer "$MNT/small" open=create write=1M
	writer "$MNT/random" open=create block=4K scatter=8M fsync
	wait_until writer_is "$MNT/random" .closed
	assert_eq "$(limits)" "$ORIGINAL"
	start_endless_writer
	assert_within "$(<"$BDI/max_bytes")" $((8 * MIB)) 25 "max_bytes"
	writer "$MNT/b" open=create write=64M state >"$LAB/state.json"
	assert_le "$(json "$LAB/state.json" add)" $((24 * MIB)) "what a fast writer leaves unwritten"
	kill "$WRITER"
	agent_wait_log "dirty_limit of .* ended: no watched stream is writing"
	assert_eq "$(limits)" "$ORIGINAL"
}

test_the_throttle_bounds_dirty_memory_only_while_a_stream_writes() { throttle_bounds_on ext4; }
test_the_throttle_finds_the_bdi_of_btrfs() { throttle_bounds_on btrfs; }

test_the_throttle_is_lifted_at_exit_on_reload_and_after_sigkill() {
	throttled_disk
	start_endless_writer
	agent_stop
	assert_eq "$(limits)" "$ORIGINAL"

	write_behind_start append --set write_behind_throttle=on
	wait_until file_is "$BDI/strict_limit" 1
	agent_kill
	assert_ne "$(limits)" "$ORIGINAL"
	agent restore
	assert_eq "$(limits)" "$ORIGINAL"

	echo $'[default]\nwrite_behind_throttle = on' >"$CONFIG_DIR/a.conf"
	write_behind_start append
	wait_until file_is "$BDI/strict_limit" 1
	rm "$CONFIG_DIR/a.conf"
	kill -HUP "$AGENT_PID"
	wait_until limits_are "$ORIGINAL"
	assert lab_running "$WRITER"
}

test_somebody_elses_limit_stands() {
	throttled_disk
	start_endless_writer
	echo 50 >"$BDI/max_ratio"
	agent_wait_log "dirty_limit of .* yielded"
	assert_eq "$(limits)" "0 500000 50"
	writer "$MNT/b" open=create write=12M
	wait_until is_written "$MNT/b"
	agent_stop
	assert_eq "$(limits)" "0 500000 50"
}

test_a_reserved_share_stands() {
	throttled_disk
	lab_set "$BDI/min_ratio" 5
	writer "$MNT/a" open=create write=12M
	agent_wait_log "dirty_limit of .* yielded"
	assert_eq "$(limits)" "$ORIGINAL"
}

# pretend_bdi [NAME=VALUE]...: another kernel's folder, in this test's own mount namespace.
pretend_bdi() {
	local setting
	mkdir "$LAB/bdi"
	cp "$BDI"/{read_ahead_kb,max_ratio,min_ratio} "$LAB/bdi"
	for setting; do echo "${setting#*=}" >"$LAB/bdi/${setting%=*}"; done
	mount --bind "$LAB/bdi" "$BDI"
	lab_defer "umount $BDI"
}

test_with_much_memory_the_limit_is_a_1024th_of_the_dirty_threshold() {
	lab_disk fast 512
	pretend_bdi strict_limit=0 min_ratio_fine=0 max_ratio_fine=1000000 max_bytes=$((100 << 30))
	write_behind_start append --set write_behind_throttle=on
	start_endless_writer
	assert file_is "$BDI/max_ratio_fine" 977
	agent_wait_log "dirty_limit of ${DEV#/dev/}: off -> 100 MiB"
}

test_without_strict_limit_it_says_so_and_writes_behind() {
	lab_disk fast 128
	pretend_bdi
	write_behind_start append --set write_behind_throttle=on
	writer "$MNT/a" open=create write=12M
	wait_until is_written "$MNT/a"
	agent_stop
	assert_eq "$(grep -c 'write_behind_throttle needs strict_limit' "$AGENT_LOG")" 1
}
