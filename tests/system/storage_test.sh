# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# One file on each kind of storage: its path, its bdi and its counts. The page cache is the truth.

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

test_ext4_is_counted() { stack_ext4; check_counts; }
test_xfs_is_counted() { stack_xfs; check_counts; }
test_a_btrfs_subvolume_is_counted() { stack_btrfs; check_counts; }
test_a_partition_is_counted() { stack_partition; check_counts; }
test_device_mapper_is_counted() { stack_device_mapper; check_counts; }
test_a_container_is_counted() { stack_container; check_counts; }
test_fuse_is_counted() { stack_fuse; check_counts; }
test_nfs_is_counted() { stack_nfs; check_counts; }
test_a_raw_device_is_counted() { stack_raw_device; check_counts; }
