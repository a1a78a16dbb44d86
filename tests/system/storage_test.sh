# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# One file on each kind of storage: its path, bdi and counts, and the effect of tuning and of
# prefetching it. The page cache is the truth.

. "$ROOT/tests/lab/stacks.sh"

READ_BYTES=$((4 << 20))

# Reads the start of FILE and drops it, so that the last windows are wasted.
check_counts() {
	local cached_bytes
	agent_start report --json --duration 600 --device "$SCOPE"
	stack_reader workload --size 16K --bytes "$READ_BYTES" "$FILE_NAME" >/dev/null
	cached_bytes=$(stack_settled_bytes)
	lab_evict "$FILE"
	agent_stop
	assert_gt "$cached_bytes" "$READ_BYTES" "what the kernel fetched"
	assert_json "$AGENT_OUT" '.lost_events == 0'
	json "$AGENT_OUT" '[.files[] | select(.comm == "workload")]' >"$LAB/files"
	assert_json "$LAB/files" 'length == 1'
	assert_eq "$(json "$LAB/files" '.[0].path')" "$FILE_NAME" path
	assert_eq "$(json "$LAB/files" '.[0].bdi')" "$(stack_bdi_name)" bdi
	assert_eq "$(json "$LAB/files" '.[0].pattern')" sequential pattern
	assert_eq "$(json "$LAB/files" '.[0].fetched_bytes')" "$cached_bytes" fetched_bytes
	assert_eq "$(json "$LAB/files" '.[0].wasted_bytes')" $((cached_bytes - READ_BYTES)) wasted_bytes
	assert_json "$AGENT_OUT" '.devices[] | select(.bdi == $bdi) | .read_ahead_kb == 128' \
		--arg bdi "$(stack_bdi_name)"
}

# A reader with the file already open pauses, is retuned, and reads on. 128 KiB windows would keep
# the cache at most 256 KiB ahead of it.
check_retuning() {
	stack_reader workload --size 64K --bytes 1M "$FILE_NAME" --then --wait-for "$STACK_SIGNAL" \
		--size 64K --offset 1M --bytes 3M --rate 16M --hold >"$LAB/truth" &
	agent_wait_log "window of $FILE_NAME: 128 KiB -> 1 MiB"
	stack_reader touch "$STACK_SIGNAL"
	wait_until test -s "$LAB/truth"
	assert_ge $(($(stack_settled_bytes) - READ_BYTES)) $((1 << 20)) "what is cached ahead of the reader"
}

# The kernel reads nothing ahead of a backward reader, so whatever is there is the agent's.
check_prefetching() {
	local before_bytes
	before_bytes=$(stack_settled_bytes)
	stack_reader workload --pattern reverse --rate 1M --bytes 1M --hold "$FILE_NAME" >"$LAB/backward" &
	wait_until test -s "$LAB/backward"
	assert_grep "prefetch of $FILE_NAME: off -> on" "$AGENT_LOG"
	assert_gt $(($(stack_settled_bytes) - before_bytes)) $((1 << 20)) "what was fetched"
}

check_tuning() {
	lab_cgroup reader
	printf '[cgroup %s]\nreadahead = 1M\n' "$CGROUP" >"$CONFIG_DIR/reader.conf"
	agent_start run --device "$SCOPE"
	STACK_ENTER=(lab_in_cgroup "$CGROUP" "${STACK_ENTER[@]}")
	check_retuning
	check_prefetching
	agent_stop
	assert_eq "$(<"$BDI/read_ahead_kb")" 128 read_ahead_kb
}

test_ext4_is_counted() { stack_ext4; check_counts; }
test_ext4_is_tuned() { stack_ext4; check_tuning; }
test_xfs_is_counted() { stack_xfs; check_counts; }
test_xfs_is_tuned() { stack_xfs; check_tuning; }
test_a_btrfs_subvolume_is_counted() { stack_btrfs; check_counts; }
test_a_btrfs_subvolume_is_tuned() { stack_btrfs; check_tuning; }
test_a_partition_is_counted() { stack_partition; check_counts; }
test_a_partition_is_tuned() { stack_partition; check_tuning; }
test_device_mapper_is_counted() { stack_device_mapper; check_counts; }
test_device_mapper_is_tuned() { stack_device_mapper; check_tuning; }
test_a_container_is_counted() { stack_container; check_counts; }
test_a_container_is_tuned() { stack_container; check_tuning; }
test_fuse_is_counted() { stack_fuse; check_counts; }
test_fuse_is_tuned() { stack_fuse; check_tuning; }
test_nfs_is_counted() { stack_nfs; check_counts; }
test_nfs_is_tuned() { stack_nfs; check_tuning; }
test_a_raw_device_is_counted() { stack_raw_device; check_counts; }
test_a_raw_device_is_tuned() { stack_raw_device; check_tuning; }

test_tmpfs_and_direct_reads_are_left_alone() {
	local memory=$LAB/tmpfs
	stack_ext4
	lab_file "$MNT/buffered" 1
	lab_defer "umount $memory"
	mount --mkdir -t tmpfs tmpfs "$memory"
	head -c 4M /dev/zero >"$memory/data"
	assert_status 2 agent report --device "$memory"
	assert_contains "$OUTPUT" "$memory"

	# Observed by cgroup, so that no --device hides the tmpfs.
	lab_cgroup reader
	agent_start run --set readahead=1M --cgroup "$CGROUP"
	"$PAGEPILOT" report --json --duration 600 --cgroup "$CGROUP" >"$LAB/report" 2>"$LAB/report.log" &
	wait_until grep -q ready "$LAB/report.log"
	lab_in_cgroup "$CGROUP" workload --pattern reverse --method direct --bytes 1M "$FILE" \
		--then --pattern reverse "$memory/data" --then --pattern reverse --method mmap "$memory/data" \
		--then "$MNT/buffered" >/dev/null
	kill $!
	wait $!
	agent_stop
	assert_json "$LAB/report" '[.files[].path | select(startswith($lab))] == [$seen]' \
		--arg lab "$LAB" --arg seen "$MNT/buffered"
	assert_eq "$(lab_cached_bytes "$FILE")" 0 "what is cached of the O_DIRECT file"
	refute_grep '/data' "$AGENT_LOG"
}
