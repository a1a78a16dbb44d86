# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# lab: alone
# The agent warns when its totals differ from the kernel's, and only then.

. tests/lab/stacks.sh
. tests/lab/swap.sh

WARNING="counts differ from the kernel's"

# start_without PROGRAM COMMAND...: agent_start, on a kernel that never runs that BPF program.
start_without() {
	SILENT_HOOK=$1 LD_PRELOAD=$BUILD/lab/silent_hook.so ASAN_OPTIONS=verify_asan_link_order=0 agent_start "${@:2}"
}

# A difference is found at one comparison and confirmed at the next, which the agent's end brings.
assert_silent_to_the_end() {
	sleep 1.3
	agent_stop
	refute_grep "$WARNING" "$AGENT_LOG"
}

test_reads_that_its_hooks_miss_are_warned_of_with_the_disks_figure() {
	lab_disk fast 128
	lab_file "$MNT/a" 48
	lab_cgroup
	start_without folio_added run --dry-run --cgroup "$CGROUP"
	lab_in_cgroup "$CGROUP" workload "$MNT/a" >/dev/null
	agent_wait_log "$WARNING: ${DEV#/dev/} read 4[0-8](\.[0-9])? MiB ahead for files, and pagepilot saw 0 "
	agent_stop
}

test_direct_reads_metadata_holes_and_readers_out_of_scope_raise_no_alarm() {
	local before
	lab_disk fast 256
	lab_file "$MNT/a" 32
	truncate --size 64M "$MNT/holes"
	lab_cgroup
	before=$(lab_read_bytes)
	agent_start report --duration 600 --cgroup "$CGROUP"
	lab_in_cgroup "$CGROUP" dd if="$MNT/a" of=/dev/null bs=1M iflag=direct status=none
	# Metadata goes through the block device's own cache, as this does.
	lab_in_cgroup "$CGROUP" dd if="$DEV" of=/dev/null bs=1M skip=128 count=32 status=none
	workload "$MNT/a" >/dev/null
	assert_ge $(($(lab_read_bytes) - before)) $((90 << 20)) "what the disk read"
	# Only now: the surplus from the holes could hide a false shortfall above.
	sleep 2.3
	lab_in_cgroup "$CGROUP" workload "$MNT/holes" >/dev/null
	lab_evict "$MNT/a"
	lab_in_cgroup "$CGROUP" workload "$MNT/a" >/dev/null
	assert_silent_to_the_end
}

# Reads $MNT/data through the upper of two devices, with both in scope.
assert_silent_on_stack() {
	local before
	before=$(lab_read_bytes)
	agent_start report --duration 600 --device "$(realpath "/sys/block/${DEV#/dev/}/bdi")" --device "$MNT"
	workload "$MNT/data" >/dev/null
	assert_ge $(($(lab_read_bytes) - before)) $((40 << 20)) "what the lower disk read"
	assert_silent_to_the_end
}

test_requests_that_a_loop_device_passes_down_raise_no_alarm() {
	local upper
	lab_disk fast 128
	lab_file "$MNT/image" 64
	upper=$(losetup --find --show --direct-io=on "$MNT/image")
	lab_defer "losetup --detach $upper"
	STACK_FILE_MIB=40 stack_format "$upper"
	assert_silent_on_stack
}

test_requests_that_device_mapper_passes_down_raise_no_alarm() {
	STACK_FILE_MIB=40 stack_device_mapper
	assert_silent_on_stack
}

swap_in_some() {
	local before
	before=$(vmstat_count pswpin)
	swapper_next
	has_swapped_in() { (($(vmstat_count pswpin) - before >= 8000)); }
	wait_until 60 has_swapped_in
	swapper_next
}

test_swap_ins_that_its_hooks_miss_are_warned_of_unless_they_are_out_of_scope() {
	local other log agents=() logs=() options
	lab_swap_begin
	lab_device fast 16 && other=$DEV
	lab_device fast 64
	lab_swapon "$DEV"
	swapper_start sequential
	for options in "--device $DEV" "--device $other" "--pid $$"; do
		# shellcheck disable=SC2086 # two words
		agent_start report --duration 600 $options
		agents+=("$AGENT_PID") logs+=("$AGENT_LOG")
	done
	start_without swap_request report --duration 600
	# The comparison begins once the areas' devices have been looked up.
	sleep 0.5
	swap_in_some
	agent_wait_log "$WARNING: /proc/vmstat has [0-9]{4,} pages swapped in, and pagepilot saw 0;"
	agent_wait_log "$WARNING: /proc/vmstat has [0-9]{4,} pages of swap readahead, and pagepilot saw 0;"
	agent_stop
	for AGENT_PID in "${agents[@]}"; do agent_stop; done
	for log in "${logs[@]}"; do refute_grep "$WARNING" "$log"; done
}
