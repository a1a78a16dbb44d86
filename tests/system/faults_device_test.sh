# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Devices that are removed, get another medium, or only seem to have gone.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

# loop_control add|remove NUMBER
loop_control() {
	perl -e 'open(my $control, "<", "/dev/loop-control") or die;
		ioctl($control, $ARGV[0] eq "add" ? 0x4C80 : 0x4C81, 0 + $ARGV[1]) or exit 1' "$@"
}

# A loop device with a number that nobody else will ask for. Sets DEV, BDI and NUMBER.
own_loop_device() {
	NUMBER=$((10000 + SRANDOM % 10000)) DEV=/dev/loop$NUMBER BDI=/sys/block/loop$NUMBER/bdi
	truncate -s 8M "$LAB/backing"
	loop_control add "$NUMBER"
	lab_defer "losetup -nO NAME -j $LAB/backing | xargs -r losetup -d; $(declare -f loop_control); [[ ! -e /sys/block/loop$NUMBER ]] || lab_poll 5 loop_control remove $NUMBER"
	attach_with 128
}
attach_with() {
	[[ -b $DEV ]] || skip "/dev does not follow the kernel's devices"
	losetup "$DEV" "$LAB/backing"
	echo "$1" >"$BDI/read_ahead_kb"
}

# The newcomer has the very value that the agent set, so only its identity tells it apart.
remove_and_replace() {
	losetup --detach "$DEV"
	wait_until loop_control remove "$NUMBER"
	loop_control add "$NUMBER"
	attach_with 1024
}
change_medium() {
	losetup --detach "$DEV"
	wait_until test ! -e "/sys/block/loop$NUMBER/loop"
	attach_with 1024
}

# replaced_device_is_left_alone HOW
replaced_device_is_left_alone() {
	own_loop_device
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	kill -STOP "$AGENT_PID"
	"$1"
	kill -CONT "$AGENT_PID"
	agent_wait_log "the device is gone"
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 1024

	echo 128 >"$BDI/read_ahead_kb"
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	agent_kill
	"$1"
	assert_status 0 agent restore
	assert_contains "$OUTPUT" "left alone: the device is gone or was replaced"
	assert file_is "$BDI/read_ahead_kb" 1024
}
test_a_device_that_takes_a_removed_ones_number_is_left_alone() { replaced_device_is_left_alone remove_and_replace; }
test_a_device_with_another_medium_is_left_alone() { replaced_device_is_left_alone change_medium; }

# At a detach the kernel may raise a small value by itself.
test_a_detached_loop_device_does_not_keep_the_agents_value() {
	own_loop_device
	agent_start run --set readahead=63M
	wait_until file_is "$BDI/read_ahead_kb" 64512
	losetup --detach "$DEV"
	agent_wait_log "the device is gone"
	agent_stop
	refute file_is "$BDI/read_ahead_kb" 64512
}

test_the_next_medium_does_not_inherit_the_throttle() {
	own_loop_device
	[[ -e $BDI/strict_limit ]] || skip "this kernel has no strict_limit"
	truncate -s 256M "$LAB/backing"
	losetup --set-capacity "$DEV"
	mkfs.ext4 -q "$DEV"
	mount --mkdir "$DEV" "$LAB/mount"
	lab_defer "umount $LAB/mount"
	agent_start run --set write_behind=append --set write_behind_throttle=on
	writer "$LAB/mount/a" open=create rate=10M write=200M &
	wait_until file_is "$BDI/strict_limit" 1
	agent_kill
	kill $!
	wait_until umount "$LAB/mount"
	change_medium
	assert_status 0 agent restore
	assert file_is "$BDI/strict_limit" 0
	assert file_is "$BDI/max_ratio" 100
}

test_a_passing_lack_of_descriptors_is_not_taken_for_the_devices_end() {
	local limit
	lab_device fast 8
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	limit=$(prlimit --pid "$AGENT_PID" --nofile --output SOFT --noheadings --raw)
	prlimit --pid "$AGENT_PID" --nofile=3:
	# An idle agent looks at its devices once a second.
	sleep $((2 * LAB_SLOWDOWN))
	prlimit --pid "$AGENT_PID" --nofile="$limit:"
	agent_stop
	refute_grep gone "$AGENT_LOG"
	assert file_is "$BDI/read_ahead_kb" 128
}
