# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# lab: timeout 600
# lab: alone
# SIGKILL at random moments. FAULTS_SEED repeats a run's choices, and FAULTS_KILLS sets their number.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"
# shellcheck source=tests/lab/swap.sh
. "$ROOT/tests/lab/swap.sh"

# A flip is stretched to this, so that chance finds some.
FLIP_US=15000

nap_under_ms() { sleep "$(printf '%de-3' $((RANDOM % $1 * LAB_SLOWDOWN)))"; }
has_changed_the_device() { ! file_is "$BDI/read_ahead_kb" 128; }

# Of ten kills, one is in a flip for certain, and one comes while the agent is undoing. Five
# come after it has set the sysctl, which it does only once it has looked up the swap areas.
kill_in_round() {
	local status=0
	(($1 % 10)) || stall_at flip
	STALL_FLIP_US=$FLIP_US stallable_start --device "$DEV" --device "$SWAP_DEV" --set swap_readahead=5
	if (($1 % 10 == 0)); then
		await_stall flip
	elif (($1 % 10 == 5)); then
		wait_until has_changed_the_device
		nap_under_ms 100
		kill -TERM "$AGENT_PID"
		nap_under_ms 30
	elif (($1 % 2 == 0 || $1 % 10 == 1)); then
		wait_until file_is "$PAGE_CLUSTER" 5
		nap_under_ms 60
	else
		nap_under_ms 120
	fi
	kill -KILL "$AGENT_PID" 2>/dev/null || (($1 % 10 == 5))
	wait "$AGENT_PID" 2>/dev/null || status=$?
	((status == 137 || (status == 0 && $1 % 10 == 5))) || fail "the agent ended with $status"
	(($1 % 10)) || release flip
}

test_restore_brings_back_every_value_after_each_of_100_kills() {
	local kills=${FAULTS_KILLS:-100} seed=${FAULTS_SEED:-$SRANDOM} readers=() size round reader
	local in_flips=0 changed=0 sysctls=0
	echo "FAULTS_SEED=$seed"
	RANDOM=$seed
	[[ -e /proc/swaps ]] || skip "the kernel has no swap"
	lab_set "$PAGE_CLUSTER" 3
	lab_device fast 16
	lab_swapon "$DEV"
	SWAP_DEV=$DEV
	lab_disk fast 192
	device_policy 512K
	for size in 32 48 64; do
		lab_file "$MNT/$size" 32
		cgroup_policy "${size}K"
		slow_stream "$MNT/$size"
		readers+=("$READER $READER_FD")
	done
	for ((round = 0; round < kills; round++)); do
		kill_in_round "$round"
		case $(<"$BDI/read_ahead_kb") in
		128) ;;
		512) changed=$((changed + 1)) ;;
		*) in_flips=$((in_flips + 1)) ;;
		esac
		file_is "$PAGE_CLUSTER" 3 || sysctls=$((sysctls + 1))
		assert_status 0 "$PAGEPILOT" restore --state-dir "$STATE_DIR"
		assert_eq "$(<"$PAGE_CLUSTER")" 3 "vm.page-cluster after kill $round ($OUTPUT)"
		assert_eq "$(<"$BDI/read_ahead_kb")" 128 "read_ahead_kb after kill $round ($OUTPUT)"
		for reader in "${readers[@]}"; do
			assert_window "${reader% *}" "${reader#* }" 128
		done
		[[ ! -e $STATE_DIR ]] || assert_eq "$(ls -A "$STATE_DIR")" ""
		rm "$AGENT_LOG"
	done
	echo "$in_flips kills came in a flip, and $changed more with the device changed; $sysctls with the sysctl changed"
	assert_gt "$sysctls" $((kills / 2)) "kills that left the sysctl to restore"
	assert_ge "$in_flips" $((kills / 10)) "kills in a flip"
	assert_gt $((in_flips + changed)) $((kills / 2)) "kills that left something to restore"
}
