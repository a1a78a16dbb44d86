# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Prefetching, judged by how often the reader itself still had to wait for the disk.

. "$ROOT/tests/lab/faults.sh"
. "$ROOT/tests/lab/prefetch.sh"

# assert_served [PERCENT]: the reader seldom missed, and at most so much extra was read.
assert_served() {
	assert_lt "$READER_BYTES" $((DISK_BYTES / 4)) "what the reader fetched itself"
	assert_le "$DISK_BYTES" $(($(json "$LAB/truth" .distinct_bytes) * (100 + ${1:-5}) / 100)) "bytes read from the disk"
}

has_no_reads_in_flight() { (($(lab_device_stat 8 1) == 0)); }

begin() {
	lab_disk "${PROFILE:-cloud}" 400 "${FS:-ext4}"
	echo 128 >"$BDI/read_ahead_kb"
	lab_file "$MNT/a" "$1"
	agent_start run "${@:2}"
}

test_backward_readers_are_served_whatever_their_requests() {
	begin 32
	prefetched --pattern reverse
	assert_served
	assert_grep "prefetch of $MNT/a: off -> on: workload reads backwards" "$AGENT_LOG"
	prefetched --pattern reverse --size 5000
	assert_served
	prefetched --pattern reverse --size 2048
	assert_served
	prefetched --pattern reverse --method mmap
	assert_served
	prefetched --pattern reverse --streams 4
	assert_served
}

test_strided_readers_are_served_without_reading_the_gaps() {
	begin 128
	prefetched --pattern strided --stride 64K
	assert_served
	prefetched --pattern reverse --stride 128K --size 8K
	assert_served
	prefetched --pattern strided --stride 64K --streams 4
	assert_served 10
	prefetched --pattern strided --stride 1M --size 512K
	# Linux 6.1 reads these gaps itself, at each miss.
	assert_served 20
	prefetched --pattern strided --stride 50000 --size 3000
	assert_served 60
}

test_on_a_seeking_disk_the_gaps_are_read_too() {
	local before_ios
	PROFILE=hdd begin 128
	before_ios=$(lab_read_ios)
	prefetched --pattern strided --stride 64K
	assert_lt $(($(lab_read_ios) - before_ios)) 1024 "what the disk was asked, for 2,048 requests"
	assert_lt "$READER_BYTES" $((2 << 20)) "what the reader fetched itself"
}

test_a_strided_mapping_is_served() {
	begin 300
	prefetched --pattern strided --stride 256K --method mmap
	# Each miss of the reader's own reads 32 pages around it.
	assert_lt "$READER_BYTES" $((1200 * 131072 / 8)) "what the reader fetched itself"
}

test_a_sequential_mapping_without_a_descriptor_is_served() {
	begin 256
	prefetched --method mmap --close
	assert_grep "no descriptor to retune" "$AGENT_LOG"
	assert_lt "$READER_BYTES" $((DISK_BYTES / 2)) "what the reader fetched itself"
}

test_a_program_whose_main_thread_has_exited_is_served() {
	begin 128
	prefetched --in-thread --pattern reverse --length 32M
	assert_served
	prefetched --in-thread --method mmap --close
	assert_grep "no descriptor to retune" "$AGENT_LOG"
	assert_lt "$READER_BYTES" $((DISK_BYTES / 2)) "what the reader fetched itself"
}

backward_and_strided_are_served() {
	begin 64
	prefetched --pattern reverse --length 32M
	assert_served
	prefetched --pattern strided --stride 64K
	assert_served 20
}
test_xfs_is_served() { FS=xfs backward_and_strided_are_served; }
test_btrfs_is_served() { FS=btrfs backward_and_strided_are_served; }

test_sqlite_and_tac_give_the_same_output_with_few_requests() {
	local before
	require sqlite3
	begin 1
	lab_fast sqlite3 "$MNT/db" "CREATE TABLE t (body); INSERT INTO t SELECT printf('%0400d', value) FROM generate_series(1, 40000)"
	lab_fast sh -c "seq 2000000 >$MNT/log"
	lab_evict "$MNT/db" "$MNT/log"
	before=$(lab_read_ios)
	assert_eq "$(sqlite3 "$MNT/db" 'SELECT 0 + body FROM t ORDER BY rowid DESC' | md5sum)" "$(seq 40000 -1 1 | md5sum)"
	assert_lt $(($(lab_read_ios) - before)) 1000 "requests for 4,400 pages"
	before=$(lab_read_ios)
	assert_eq "$(tac "$MNT/log" | md5sum)" "$(seq 2000000 -1 1 | md5sum)"
	assert_lt $(($(lab_read_ios) - before)) 450 "requests for 1,800 blocks"
}

test_random_reads_are_not_taken_for_a_stream() {
	local with_agent
	PROFILE=fast begin 32 --set prefetch_scattered=off
	prefetched --pattern random --bytes 8M
	with_agent=$DISK_BYTES
	agent_stop
	prefetched --pattern random --bytes 8M
	assert_within "$with_agent" "$DISK_BYTES" 2 "bytes read from the disk"
}

test_it_stops_and_lets_go_when_the_pattern_breaks() {
	begin 256 --set readahead_max=2M --set prefetch_scattered=off
	prefetched --pattern reverse --bytes 8M "$MNT/a" --then --pattern random --length 128M --seconds 2
	assert_grep "prefetch of $MNT/a: on ended: the reader has finished or gone elsewhere" "$AGENT_LOG"
	assert_le "$DISK_BYTES" $(($(json "$LAB/truth" .distinct_bytes) + 2200000)) "bytes read from the disk"
}

test_prefetching_that_goes_unused_is_rolled_back() {
	begin 64
	workload --pages 9000,8999,8998,8997,8996 --hold "$MNT/a" >/dev/null &
	agent_wait_log "prefetch of $MNT/a: on -> off: rolled back: what was prefetched went unused"
	assert_le "$(lab_cached_bytes "$MNT/a")" $((300 * 1024))
	wait_until refute_worker_of "$AGENT_PID"
}

test_a_reader_that_cannot_be_served_does_not_start_worker_after_worker() {
	begin 300 --set readahead_max=64K
	prefetched --pattern strided --stride 512K --size 128K --rate 40M
	assert_le "$(grep -c 'off -> on' "$AGENT_LOG")" 3 "the number of workers"
}

test_policy_turns_it_off_for_all_files_or_for_those_advised_random() {
	begin 8 --set prefetch=off
	prefetched --pattern reverse --bytes 1M
	assert_eq "$DISK_BYTES" 1048576
	agent_stop
	agent_start run --set prefetch_scattered=off
	prefetched --pattern reverse --bytes 1M --advise random
	assert_eq "$DISK_BYTES" 1048576
}

test_the_worker_is_unprivileged_cannot_read_and_is_charged_to_the_reader() {
	local reader
	begin 256
	lab_memory 128
	lab_limited workload --pattern reverse --rate 16M "$MNT/a" >/dev/null &
	reader=$!
	wait_until has_worker
	assert_eq "$(<"/proc/$WORKER/cgroup")" "$(<"/proc/$reader/cgroup")" "the worker's cgroups"
	assert_grep '^CapEff:.0+$' "/proc/$WORKER/status"
	wait_until has_open "$WORKER" "$MNT/a"
	assert_eq "$(find "/proc/$WORKER/fd" -lname "$MNT/a" -printf %M)" l--------- "the descriptor's mode"
	has_cached() { (($(lab_cached_bytes "$MNT/a") > $1)); }
	wait_until has_cached $((24 << 20))
	assert_ge "$(lab_memory_bytes)" $((24 << 20)) "the memory charged to the reader's cgroup"
	kill "$reader"
	wait_until 2 lab_gone "$WORKER"
	wait_until 2 rmdir "$CGROUP_DIR"
	wait_until 2 umount "$MNT"
}

test_it_keeps_within_a_tight_memory_limit_without_wasting() {
	begin 128
	lab_memory 12
	lab_evict "$MNT/a"
	DISK_BYTES=$(lab_read_bytes)
	lab_limited workload --pattern reverse "$MNT/a" >"$LAB/truth"
	assert_le "$(lab_cached_bytes "$MNT/a")" $((12 << 20))
	assert_le $(($(lab_read_bytes) - DISK_BYTES)) $((160 << 20)) "bytes read for 128 MiB"
}

test_a_workers_death_is_harmless() {
	local reader
	begin 64
	workload --pattern reverse --rate 16M "$MNT/a" >"$LAB/truth" &
	reader=$!
	wait_until has_worker
	kill -KILL "$WORKER"
	agent_wait_log "its worker died"
	wait_until has_worker
	wait "$reader"
	assert_json "$LAB/truth" '.distinct_bytes == 67108864'
	agent_stop
}

test_status_and_a_separate_report_show_what_was_prefetched() {
	local daemon before counts='.files[] | select(.comm == "workload") | .pattern == "reverse" and
		.prefetched_bytes > 0.75 * .fetched_bytes and .prefetch_used_bytes >= 8e6 and
		.prefetch_wasted_bytes > 0 and .prefetch_used_bytes + .prefetch_wasted_bytes == .prefetched_bytes'
	begin 64
	daemon=$AGENT_PID before=$(lab_read_bytes)
	agent_start report --json --duration 600
	prefetched --pattern reverse --bytes 12M
	wait_until refute_worker_of "$daemon"
	is_evicted() { lab_evict "$MNT/a" && (($(lab_cached_bytes "$MNT/a") == 0)); }
	wait_until has_no_reads_in_flight
	wait_until is_evicted
	DISK_BYTES=$(($(lab_read_bytes) - before))
	agent_stop
	assert_json "$AGENT_OUT" "$counts"
	assert_within "$(json "$AGENT_OUT" '.files[0].wasted_bytes')" $((DISK_BYTES - (12 << 20))) 10 wasted_bytes
	status_agrees() { agent status --json >"$LAB/status" && json_true "$LAB/status" "$counts"; }
	wait_until status_agrees
	AGENT_PID=$daemon agent_stop
}

test_a_reader_that_has_closed_a_raw_device_draws_no_warning() {
	lab_disk fast 128
	agent_start run
	# The agent is held back, so it finds the stride only after the reader has closed the device.
	# A child keeps it open, so that only the worker can notice.
	kill -STOP "$AGENT_PID"
	python3 - "$DEV" "$AGENT_PID" <<'EOF' &
import os, signal, sys
fd = os.open(sys.argv[1], os.O_RDONLY)
for read in range(16):
    os.pread(fd, 4096, (100 << 20) + read * 32768)
if os.fork():
    os.close(fd)
    os.kill(int(sys.argv[2]), signal.SIGCONT)
signal.pause()
EOF
	agent_wait_log "prefetch of $DEV: on (ended|failed)"
	refute_grep warning "$AGENT_LOG"
}
