# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Reading in what a program keeps missing, judged by the kernel's counts of who read how much.

. "$ROOT/tests/lab/faults.sh"
. "$ROOT/tests/lab/prefetch.sh"

BEGAN="scattered prefetch of .*: off -> on"

# begin FILE_MIB [AGENT_OPTION]...
begin() {
	lab_disk "${PROFILE:-cloud}" $(($1 + 400)) "${FS:-ext4}"
	echo 128 >"$BDI/read_ahead_kb"
	lab_file "$MNT/a" "$1"
	agent_start run --set readahead=keep "${@:2}"
}

# 8,192 lookups in 64 MiB touch 26 MiB.
lookups_are_served() {
	prefetched --pattern random --bytes 32M "$@"
	assert_lt "$READER_BYTES" $((${MOST_MIB:-4} << 20)) "what the reader fetched itself"
	assert_le "$DISK_BYTES" $((65 << 20)) "bytes read from the disk"
}

test_lookups_are_served_through_read_and_mmap_and_under_a_random_hint() {
	begin 64
	lookups_are_served
	assert_grep "scattered prefetch of $MNT/a: off -> on: workload has waited [0-9]+ ms" "$AGENT_LOG"
	lookups_are_served --advise random
	lookups_are_served --method mmap --advise random --close
	MOST_MIB=32 lookups_are_served --method mmap
}

test_xfs_is_served() {
	FS=xfs begin 64
	lookups_are_served
}

test_btrfs_is_served() {
	FS=btrfs begin 64
	lookups_are_served
}

test_a_scan_under_a_random_hint_is_served_and_keeps_its_hint() {
	local reader before
	begin 64
	prefetched --method mmap --advise random
	assert_lt "$READER_BYTES" $((16 << 20)) "what the reader fetched itself"
	lab_evict "$MNT/a"
	workload --advise random --length 16M --hold "$MNT/a" >"$LAB/scan" &
	reader=$!
	wait_until test -s "$LAB/scan"
	assert_lt "$(awk '$1 == "read_bytes:" { print $2 }' "/proc/$reader/io")" $((4 << 20)) "what it fetched itself"
	wait_until refute_worker_of "$AGENT_PID"
	# With the hint gone, the kernel would read ahead from the start of the file.
	agent_stop
	lab_evict "$MNT/a"
	before=$(lab_read_bytes)
	python3 -c 'import ctypes, os, sys
os.pread(ctypes.CDLL(None).syscall(438, os.pidfd_open(int(sys.argv[1])), int(sys.argv[2]), 0), 4096, 0)' \
		"$reader" "$(descriptor_of "$reader" "$MNT/a")"
	assert_eq $(($(lab_read_bytes) - before)) 4096 "bytes read through the reader's descriptor"
}

test_only_the_hot_part_of_a_large_file_is_read() {
	begin 1024
	prefetched --pattern random --offset 600M --length 48M --bytes 32M
	assert_lt "$READER_BYTES" $((4 << 20)) "what the reader fetched itself"
	assert_le "$DISK_BYTES" $((64 << 20)) "bytes read from the disk"
	prefetched --pattern random --bytes 600K
	assert_le "$DISK_BYTES" $((600 << 10)) "bytes read for 150 lookups"
}

test_misses_in_a_hole_do_not_start_one_job_after_another() {
	begin 1
	# No data at all: a job that finds any ends the backoff.
	truncate --size 0 "$MNT/a"
	truncate --size 256M "$MNT/a"
	workload --pattern random --rate 8M --seconds 4 "$MNT/a" >/dev/null
	assert_grep 'that part is a hole' "$AGENT_LOG"
	assert_le "$(grep -c "$BEGAN" "$AGENT_LOG")" 3 "the jobs"
}

test_holes_are_not_read_into_the_cache() {
	begin 1
	truncate --size 96M "$MNT/a"
	for mib in 0 32 64; do
		lab_fast dd if=/dev/zero of="$MNT/a" bs=1M seek=$mib count=16 conv=notrunc,fsync status=none
	done
	prefetched --pattern random --bytes 4M
	assert_grep "$BEGAN" "$AGENT_LOG"
	wait_until refute_worker_of "$AGENT_PID"
	assert_le "$(lab_cached_bytes "$MNT/a")" $((52 << 20)) "cached bytes, of 48 MiB of data"
}

test_the_misses_of_many_short_processes_add_up() {
	local seed before
	begin 64
	before=$(lab_read_ios)
	# The first ones are paced, so that they outlast a worker's start on a slow or busy machine.
	for seed in {1..8}; do
		workload --pattern random --seed "$seed" --bytes 128K --rate 512K "$MNT/a" >/dev/null
	done
	for seed in {9..100}; do
		workload --pattern random --seed "$seed" --bytes 128K "$MNT/a" >/dev/null
	done
	assert_lt $(($(lab_read_ios) - before)) 2000 "requests for 3,200 lookups"
	assert_gt "$(lab_cached_bytes "$MNT/a")" $((32 << 20))
}

test_one_worker_serves_all_files_of_a_cgroup() {
	local name first
	begin 64
	lab_cgroup
	for name in b c; do lab_file "$MNT/$name" 64; done
	for name in a b c; do
		lab_in_cgroup "$CGROUP" workload --pattern reverse --rate 4M "$MNT/$name" >/dev/null &
		first=${first:-$!}
		agent_wait_log "prefetch of $MNT/$name: on kept"
	done
	assert has_worker
	for name in a b c; do assert has_open "$WORKER" "$MNT/$name"; done
	assert_eq "$(wc -l <"$CGROUP_DIR/cgroup.procs")" 4 "the processes in the cgroup"
	kill "$first"
	wait_until 2 refute_open "$WORKER" "$MNT/a"
	assert has_open "$WORKER" "$MNT/b"
}
refute_open() { ! has_open "$@"; }

test_a_file_far_larger_than_its_memory_limit_is_left_alone() {
	begin 256
	lab_memory 32
	READER_PREFIX=(lab_limited)
	prefetched --pattern random --bytes 6M
	assert_le "$DISK_BYTES" $((READER_BYTES * 110 / 100)) "bytes read from the disk"
}

test_a_neighbours_hot_set_stays_cached() {
	local neighbour before
	begin 100
	lab_file "$MNT/hot" 90
	lab_memory 128
	lab_limited workload --size 64K --loop cached --rate 200M "$MNT/hot" >/dev/null &
	neighbour=$!
	io_count() { awk -v name="$1:" '$1 == name { print $2 }' "/proc/$neighbour/io"; }
	is_hot() { (($(io_count rchar) > 200 << 20)); }
	wait_until is_hot
	before=$(io_count read_bytes)
	READER_PREFIX=(lab_limited)
	prefetched --pattern random --bytes 4M
	# Reading the file in would evict some 60 MiB. Proactive reclaim (DAMON) can take a folio anyway.
	assert_le $(($(io_count read_bytes) - before)) $((4 << 20)) "what the neighbour has read again"
}

test_idle_cache_is_replaced_and_the_reader_is_charged() {
	! grep -qs '[13579bdf]$' /sys/kernel/mm/lru_gen/enabled || skip "the multi-generational LRU hides what is idle"
	begin 32
	lab_file "$MNT/old" 160
	lab_memory 128
	lab_fast lab_limited cat "$MNT/old" >/dev/null
	READER_PREFIX=(lab_limited)
	lookups_are_served
	assert_le $(($(lab_cached_bytes "$MNT/a") + $(lab_cached_bytes "$MNT/old"))) $((128 << 20)) "cached bytes"
}

test_policy_and_a_dry_run_read_nothing() {
	begin 16 --set prefetch_scattered=off
	prefetched --pattern random --bytes 1M
	assert_eq "$DISK_BYTES" "$READER_BYTES"
	refute_grep "$BEGAN" "$AGENT_LOG"
	agent_stop
	agent_start run --dry-run
	prefetched --pattern random --bytes 1M
	assert_eq "$DISK_BYTES" "$READER_BYTES"
	agent_wait_log "$BEGAN"
}

test_status_shows_what_was_read_in_and_how_much_was_used() {
	local before counts
	begin 64
	# Proactive reclaim can take a few pages at any time, and must not upset the count of the rest.
	lab_page_out "$MNT/a" 65536
	before=$(lab_read_bytes)
	lookups_are_served
	wait_until refute_worker_of "$AGENT_PID"
	counts="[.files[] | select(.comm == \"workload\")][0] |
		(.prefetched_bytes + $READER_BYTES - \$disk_bytes | fabs) < 1e6 and
		(.prefetch_used_bytes + $READER_BYTES - $(json "$LAB/truth" .distinct_bytes) | fabs) < 3e6"
	# The worker's last reads can complete after the reader has ended, so the disk is asked anew.
	status_agrees() {
		agent status --json >"$LAB/status" &&
			json_true "$LAB/status" "$counts" --argjson disk_bytes $(($(lab_read_bytes) - before))
	}
	wait_until status_agrees
}

# Less in flight shows as smaller requests.
test_reading_in_keeps_a_short_queue_while_a_neighbour_waits() {
	local budget before neighbour
	local -A request_bytes
	lab_disk cloud 400
	lab_file "$MNT/a" 64
	lab_file "$MNT/other" 256
	for budget in off 50us; do
		agent_start run --set readahead=keep --set latency_budget=$budget
		workload --pattern random --method direct --rate 100K "$MNT/other" >/dev/null &
		neighbour=$!
		let_ticks_pass
		before=$(lab_read_ios)
		prefetched --pattern random --bytes 4M
		assert_grep "$BEGAN" "$AGENT_LOG"
		request_bytes[$budget]=$(((DISK_BYTES - READER_BYTES) / ($(lab_read_ios) - before - READER_BYTES / 4096)))
		kill "$neighbour"
		agent_stop
	done
	assert_lt "${request_bytes[50us]}" $((request_bytes[off] / 2)) "the mean request within the budget"
}
