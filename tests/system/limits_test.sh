# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# A reader cannot get past its cgroup's limits by being prefetched for. Needs pure cgroup v2.

test_memory_max_and_io_max_both_bind_under_prefetch() {
	local file_mib=24 memory_mib=12 limit_bytes_per_s=$((8 << 20)) number disk_bytes own_bytes
	lab_cgroup limited
	lab_controller io
	lab_memory "$memory_mib" limited
	lab_disk cloud 64
	lab_file "$MNT/a" "$file_mib"
	number=$(basename "$(realpath "$BDI")")
	echo "$number rbps=$limit_bytes_per_s" >"$CGROUP_DIR/io.max"
	agent_start run
	disk_bytes=$(lab_read_bytes)
	lab_limited workload --pattern reverse --size 16K --hold "$MNT/a" >"$LAB/truth" &
	wait_until 60 test -s "$LAB/truth"
	disk_bytes=$(($(lab_read_bytes) - disk_bytes))
	own_bytes=$(awk '$1 == "read_bytes:" { print $2 }' "/proc/$!/io")

	assert_lt "$own_bytes" $((disk_bytes / 2)) "what the reader fetched itself"
	assert_within "$(sed -n "s/^$number rbytes=\([0-9]*\).*/\1/p" "$CGROUP_DIR/io.stat")" "$disk_bytes" 1 \
		"the reads charged to the cgroup"
	assert_json "$LAB/truth" '.total_bytes / .seconds <= $limit * 1.1' --argjson limit "$limit_bytes_per_s"
	assert_le "$(lab_cached_bytes "$MNT/a")" $((memory_mib << 20)) "what is cached of the file"
	assert_grep '^oom_kill 0$' "$CGROUP_DIR/memory.events"
	agent_stop
}
