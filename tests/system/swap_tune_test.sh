# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# lab: alone
# vm.page-cluster under `run`, against the real sysctl. The unit tests cover the rules.

. tests/lab/swap.sh

swap_on_disk() {
	lab_swap_begin
	lab_device cloud 64
	lab_swapon "$DEV"
}

start_swapping() {
	lab_control fast
	swapper_start "$@"
	lab_control slow
	swapper_next
}

wait_for_value() { wait_until "${2:-20}" file_is "$PAGE_CLUSTER" "$1"; }

# assert_left_alone REASON: waits for the log line, which needs --verbose.
assert_left_alone() {
	agent_wait_log "vm.page-cluster is left alone: $1"
	assert_eq "$(<"$PAGE_CLUSTER")" 3
}

set_policy() {
	printf '%s\n' "$@" >"$CONFIG_DIR/swap.conf"
	[[ -z ${AGENT_PID:-} ]] || kill -HUP "$AGENT_PID"
}

test_the_value_follows_the_workload_and_is_restored_at_exit() {
	swap_on_disk
	agent_start run
	start_swapping sequential random
	agent_wait_log 'page-cluster of vm: 5 kept: ' 60
	assert_eq "$(<"$PAGE_CLUSTER")" 5
	assert_grep 'page-cluster of vm: 3 -> 4: [0-9]+% of swap readahead is used' "$AGENT_LOG"
	agent status --json >"$LAB/status"
	assert_json "$LAB/status" '[.actions[] | select(.in_force) | [.setting, .to]] == [["page-cluster", "5"]]'
	swapper_next
	agent_wait_log 'page-cluster of vm: 5 ended: back to 3: '
	# Random access can leave the process's swap-ins in short runs for good, and then a larger
	# value rightly fails its trial. So a new process takes over.
	kill "$SWAPPER_PID"
	start_swapping sequential
	wait_for_value 5 60
	agent_stop
	assert_eq "$(<"$PAGE_CLUSTER")" 3
}

test_a_killed_agent_s_value_is_restored_from_the_journal() {
	swap_on_disk
	agent_start run --set swap_readahead=1
	wait_for_value 1
	agent_kill
	assert_eq "$(<"$PAGE_CLUSTER")" 1
	agent restore
	assert_eq "$(<"$PAGE_CLUSTER")" 3
}

test_another_writer_s_value_stands_now_and_at_exit() {
	swap_on_disk
	agent_start run --set swap_readahead=5
	wait_for_value 5
	echo 2 >"$PAGE_CLUSTER"
	agent_wait_log 'page-cluster of vm: 5 yielded: somebody else'
	agent_stop
	assert_eq "$(<"$PAGE_CLUSTER")" 2
}

test_a_dry_run_only_logs() {
	swap_on_disk
	agent_start run --dry-run
	start_swapping sequential
	agent_wait_log 'dry run: page-cluster of vm: 3 -> 4: '
	assert_eq "$(<"$PAGE_CLUSTER")" 3
}

test_a_fixed_value_follows_reloads() {
	swap_on_disk
	set_policy '[default]' 'swap_readahead = 6'
	agent_start run
	wait_for_value 6
	assert_status 0 agent pause
	assert_eq "$(<"$PAGE_CLUSTER")" 3 "the value after a pause"
	assert_status 0 agent resume
	wait_for_value 6
	set_policy '[default]' 'swap_readahead = 6' "[device $DEV]" 'swap_readahead = 0'
	wait_for_value 0
	set_policy '[default]' 'swap_readahead = 6' "[device $DEV]" 'swap_readahead = keep'
	wait_for_value 3
	agent_wait_log 'back to 3: the policy has swap_readahead = keep'
}

test_with_device_the_value_is_touched_only_while_that_device_holds_swap() {
	swap_on_disk
	lab_disk fast 64
	lab_file "$MNT/a swap file" 16
	agent_start run --verbose --set swap_readahead=5
	assert_left_alone 'no --device holds active swap'
	lab_swapon "$MNT/a swap file"
	wait_for_value 5
	swapoff "$MNT/a swap file"
	wait_for_value 3
}

test_with_cgroup_the_value_is_never_touched() {
	swap_on_disk
	lab_cgroup
	agent_start run --verbose --cgroup "$CGROUP" --set swap_readahead=5
	assert_left_alone 'it would reach beyond --pid and --cgroup'
}

test_a_cgroup_s_keep_holds_once_it_swaps_in() {
	swap_on_disk
	set_policy '[default]' 'swap_readahead = 5' "[cgroup /${LAB##*/}]" 'swap_readahead = keep'
	agent_start run
	wait_for_value 5
	start_swapping sequential
	agent_wait_log 'back to 3: a cgroup that swaps in has swap_readahead = keep'
	assert_eq "$(<"$PAGE_CLUSTER")" 3
}

test_a_pod_s_value_applies_once_it_swaps_in() {
	. "$ROOT/tests/lab/pods.sh"
	swap_on_disk
	lab_pod shop db-0
	set_policy '[default]' 'swap_readahead = 5' '[pod shop/db-*]' 'swap_readahead = 1'
	agent_start run --host-root "$HOST_ROOT"
	wait_for_value 5
	SWAPPER_CGROUP=$POD_CGROUP start_swapping sequential
	wait_for_value 1
}

test_zram_alone_is_not_tuned() {
	lab_swap_begin
	lab_zram 16
	lab_swapon "$DEV"
	agent_start run --verbose
	assert_left_alone 'all swap is on zram'
}
