# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The running agent obeys its policy. Windows are judged by the page cache, not by the agent's word.

. "$ROOT/tests/lab/policy.sh"

test_two_cgroups_on_one_disk_each_get_their_own_policy() {
	local top small large kept
	lab_disk fast 256
	lab_cgroup && top=${CGROUP%/*}
	write_policy "[cgroup $top/db]" 'readahead = 32K' "[cgroup $top/backup-*.service]" 'readahead = 1M' \
		"[cgroup $top/db/kept]" 'readahead = keep'
	agent_start run
	# They appear only now.
	lab_cgroup db/worker && start_reader "$CGROUP" small && small=$READER
	lab_cgroup 'backup-a\x2db.service' && start_reader "$CGROUP" large && large=$READER
	lab_cgroup db/kept && start_reader "$CGROUP" kept && kept=$READER
	wait_until window_is "$small" small 32
	wait_until window_is "$large" large 1024
	wait_until window_is "$kept" kept 128
	wait_until file_is "$BDI/read_ahead_kb" 128
	agent_stop
	refute_grep "$MNT/kept" "$AGENT_LOG"
	wait_until window_is "$small" small 128
	wait_until window_is "$large" large 128
}

test_a_device_section_does_not_mount_an_automount_point() {
	local requests
	[[ ! ${VM_GUEST:-} ]] || modprobe autofs4
	grep -qw autofs /proc/filesystems || skip "this kernel has no autofs; the guests have"
	mkfifo "$LAB/requests"
	exec {requests}<>"$LAB/requests"
	# Nobody answers requests. Only the process group that is named makes none.
	setsid sleep 60 &
	lab_defer "kill $!; umount --no-canonicalize --lazy $LAB/auto"
	wait_until file_is "/proc/$!/comm" sleep
	mount --mkdir -t autofs -o "fd=$requests,pgrp=$!,minproto=5,maxproto=5,direct" none "$LAB/auto"
	write_policy "[device $LAB/auto]" 'prefetch = off'
	timeout -s KILL $((5 * ${LAB_SLOWDOWN:-1})) "$PAGEPILOT" check --config-dir "$CONFIG_DIR"
	refute read -r -t 0 -u "$requests"
}

test_a_process_that_moves_changes_policy() {
	local small large other
	lab_disk fast 128
	lab_cgroup && small=$CGROUP
	lab_cgroup && large=$CGROUP
	lab_cgroup && other=$CGROUP
	write_policy '[default]' 'readahead = keep' "[cgroup $small]" 'readahead = 32K' "[cgroup $large]" 'readahead = 1M'
	agent_start run
	start_reader "$small" a
	wait_until window_is "$READER" a 32
	echo "$READER" >"$CGROUP_MOUNT$large/cgroup.procs"
	wait_until window_is "$READER" a 1024
	# The first goes, and another of the same name takes its place.
	rmdir "$CGROUP_MOUNT$small"
	mkdir "$CGROUP_MOUNT$small"
	echo "$READER" >"$CGROUP_MOUNT$small/cgroup.procs"
	wait_until window_is "$READER" a 32
	echo "$READER" >"$CGROUP_MOUNT$other/cgroup.procs"
	wait_until window_is "$READER" a 128
}

test_a_reload_is_whole_or_refused_and_undoes_what_it_forbids() {
	lab_disk fast 128
	lab_cgroup
	write_policy "[cgroup $CGROUP]" 'readahead = 1M'
	agent_start run
	start_reader "$CGROUP" a
	wait_until window_is "$READER" a 1024

	write_policy "[cgroup $CGROUP]" 'readahead = 32K' 'prefech = off'
	kill -HUP "$AGENT_PID"
	agent_wait_log "old policy stays in force: $CONFIG_DIR/a.conf:3: unknown key"
	write_policy "[cgroup $CGROUP]" 'readahead = 32K'
	chmod o+w "$CONFIG_DIR/a.conf"
	kill -HUP "$AGENT_PID"
	agent_wait_log 'old policy stays in force: .*unsafe permissions'
	assert_contains "$(agent status)" 'The last reload was refused'
	wait_until window_is "$READER" a 1024

	chmod o-w "$CONFIG_DIR/a.conf"
	reload_with "[cgroup $CGROUP]" 'readahead = 32K'
	wait_until window_is "$READER" a 32
	reload_with "[cgroup $CGROUP]" 'readahead = 4M' "[device $MNT]" 'readahead_max = 512K'
	wait_until window_is "$READER" a 512
	reload_with "[cgroup $CGROUP]" 'readahead = 4M' "[device $MNT]" 'readahead = keep'
	wait_until window_is "$READER" a 128
	agent status --json >"$LAB/status"
	assert_json "$LAB/status" '.policy_stale == false and all(.actions[]; .in_force | not)'
}

test_the_log_warns_of_idle_policy_and_of_readahead_0_at_the_start_and_on_reload() {
	lab_device fast 16
	touch "$CONFIG_DIR/first.ini"
	write_policy "[cgroup /${LAB##*/}/first]" 'prefetch = off'
	agent_start run
	assert_grep 'warning: .*/first.ini is skipped' "$AGENT_LOG"
	assert_grep 'warning: .*/first\] matches no cgroup' "$AGENT_LOG"
	touch "$CONFIG_DIR/second"
	reload_with "[cgroup /${LAB##*/}/second]" 'prefetch = off' "[device $DEV]" 'readahead = 0'
	assert_grep 'warning: .*/second is skipped' "$AGENT_LOG"
	assert_grep 'warning: .*/second\] matches no cgroup' "$AGENT_LOG"
	assert_grep "warning: .*a.conf:4: readahead = 0 turns the kernel's readahead off for .*$DEV" "$AGENT_LOG"
	wait_until file_is "$BDI/read_ahead_kb" 0
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 128
}

is_prefetching() { agent status --json >"$LAB/status" && json_true "$LAB/status" 'any(.actions[]; .in_force and .setting == "prefetch")'; }
is_not_prefetching() { ! is_prefetching; }

test_prefetch_follows_each_cgroups_policy_across_a_reload() {
	local allowed denied name
	lab_disk cloud 256
	lab_cgroup && allowed=$CGROUP
	lab_cgroup && denied=$CGROUP
	for name in allowed denied; do lab_file "$MNT/$name" 64; done
	write_policy "[cgroup $denied]" 'prefetch = off'
	agent_start run
	for name in denied allowed; do
		lab_in_cgroup "${!name}" workload --pattern reverse --rate 8M --loop evict "$MNT/$name" >/dev/null &
	done
	wait_until is_prefetching
	reload_with "[cgroup $denied]" 'prefetch = off' "[device $DEV]" 'prefetch = off'
	wait_until is_not_prefetching
	assert_json "$LAB/status" '[.cgroups[] | {(.path): .prefetched_bytes}] | add | .[$yes] > 0 and .[$no] == 0' \
		--arg yes "$allowed" --arg no "$denied"
}

test_a_device_section_follows_its_path_as_it_appears_moves_and_goes() {
	local first first_bdi
	lab_device fast 16
	first=$DEV first_bdi=$BDI
	lab_device fast 16
	write_policy "[device $LAB/by-label]" 'readahead = 512K'
	agent_start run --device "$first" --device "$DEV"
	assert_grep 'does not exist' "$AGENT_LOG"
	ln -s "$first" "$LAB/by-label"
	wait_until file_is "$first_bdi/read_ahead_kb" 512
	assert file_is "$BDI/read_ahead_kb" 128
	ln -sfn "$DEV" "$LAB/by-label"
	wait_until file_is "$BDI/read_ahead_kb" 512
	wait_until file_is "$first_bdi/read_ahead_kb" 128
	mv "$LAB/by-label" "$LAB/renamed"
	wait_until file_is "$BDI/read_ahead_kb" 128
	reload_with "[device $LAB/renamed]" 'readahead = 2M'
	wait_until file_is "$BDI/read_ahead_kb" 2048
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 128
}

test_a_device_section_follows_a_mount_point() {
	local point=$LAB/mnt.later
	lab_disk fast 32
	umount "$MNT"
	mkdir "$point"
	write_policy "[device $point/data]" 'readahead = 512K'
	agent_start run
	lab_defer "umount $point"
	mount "$DEV" "$point"
	mkdir "$point/data"
	wait_until file_is "$BDI/read_ahead_kb" 512
	wait_until umount "$point"
	wait_until file_is "$BDI/read_ahead_kb" 128
}

test_a_path_on_a_hung_disk_holds_up_neither_the_agent_nor_other_paths() {
	local hung hung_mount
	lab_disk fast 32
	mkdir "$MNT/folder"
	hung=$DISK hung_mount=$MNT
	# Mounted afresh, so that a lookup in the folder has to read the disk.
	umount "$MNT"
	blockdev --flushbufs "$DEV"
	mount "$DEV" "$MNT"
	lab_device fast 16
	agent_start run
	DISK=$hung lab_control hang
	write_policy "[device $hung_mount/folder/a]" 'readahead = keep' "[device $DEV]" 'readahead = 512K'
	kill -HUP "$AGENT_PID"
	assert_status 0 agent status
	agent_wait_log 'folder/a\] cannot be looked up'
	wait_until file_is "$BDI/read_ahead_kb" 512
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 128
}

test_the_agent_does_not_start_on_policy_or_state_that_others_can_write() {
	lab_device fast 16
	write_policy "[device $DEV]" 'readahead = 512K'
	chown nobody "$CONFIG_DIR/a.conf"
	assert_status 2 agent run --duration 1
	assert_contains "$OUTPUT" "$CONFIG_DIR/a.conf belongs to user"
	chown root "$CONFIG_DIR/a.conf"
	install -d -m 777 "$STATE_DIR"
	refute agent run --duration 1 2>"$LAB/error"
	assert_grep "$STATE_DIR is writable by users other than root" "$LAB/error"
	refute agent restore 2>"$LAB/error"
	assert_grep "$STATE_DIR is writable by users other than root" "$LAB/error"
	assert file_is "$BDI/read_ahead_kb" 128
}
