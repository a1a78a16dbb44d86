# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# What is missing is named, with what to do about it, and nothing changes.

test_without_privilege_it_says_to_use_sudo() {
	local command
	lab_disk fast 64
	install -m 755 "$PAGEPILOT" "$LAB/pagepilot"
	for command in report trace "run --state-dir $STATE_DIR --set readahead=1M"; do
		# shellcheck disable=SC2086
		assert_status 1 setpriv --reuid=65534 --regid=65534 --clear-groups "$LAB/pagepilot" $command --device "$MNT"
		assert_contains "$OUTPUT" "needs root"
		assert_contains "$OUTPUT" "sudo"
	done
	assert file_is "$BDI/read_ahead_kb" 128
}

test_without_btf_it_names_the_kernel_option() {
	lab_disk fast 64
	lab_defer "umount /sys/kernel/btf"
	mount -t tmpfs none /sys/kernel/btf
	assert_status 1 agent run --set readahead=1M
	assert_contains "$OUTPUT" CONFIG_DEBUG_INFO_BTF
	assert file_is "$BDI/read_ahead_kb" 128
	refute test -e "$STATE_DIR"
}

test_without_a_needed_hook_it_names_the_hook() {
	lab_disk fast 64
	# This kernel's types, as if it lacked one tracepoint.
	perl -0777 -pe 's/btf_trace_mm_filemap_add_to_page_cache/btf_trace_mm_filemap_xxx_to_page_cache/' \
		</sys/kernel/btf/vmlinux >"$LAB/vmlinux"
	lab_defer "umount /sys/kernel/btf/vmlinux"
	mount --bind "$LAB/vmlinux" /sys/kernel/btf/vmlinux
	assert_status 1 agent run --set readahead=1M
	assert_contains "$OUTPUT" "no tracepoint mm_filemap_add_to_page_cache"
	assert file_is "$BDI/read_ahead_kb" 128
	refute test -e "$STATE_DIR"
}

refuses() {
	assert_status 2 agent "${@:2}"
	assert_contains "$OUTPUT" "$1"
}

test_bad_usage_is_named_and_exits_with_2() {
	lab_disk fast 64
	refuses "unknown option '--frobnicate'" run --frobnicate
	refuses "positive number of seconds" report --duration soon
	refuses "positive number of seconds" report --duration -1
	refuses "--duration needs a value" report --duration
	refuses "does not take the option" report --dry-run
	refuses "unexpected argument 'now'" trace now
	refuses "No such file" run --device "$LAB/missing"
	refuses "has no readahead" run --device /proc
	refuses "no such process" run --pid 4194999
	refuses "takes a process number" run --pid 12x
	refuses "/no/such.slice" run --cgroup /no/such.slice
	refuses "readahead" run --set readahead=lots
	assert_status 2 "$PAGEPILOT" frobnicate
	assert_status 2 "$PAGEPILOT"
	refute test -e "$STATE_DIR"
}

test_sigint_and_the_duration_both_end_it_cleanly() {
	lab_disk fast 64
	agent_start run --set readahead=1M
	wait_until file_is "$BDI/read_ahead_kb" 1024
	agent_stop INT
	assert file_is "$BDI/read_ahead_kb" 128
	assert_status 0 agent run --set readahead=1M --duration 0.3
	assert_contains "$OUTPUT" "128 -> 1024: set by policy"
	assert file_is "$BDI/read_ahead_kb" 128
}

test_the_usual_cgroup_mount_is_used_though_another_is_listed_first() {
	lab_disk fast 64
	lab_cgroup
	[[ $CGROUP_MOUNT == /sys/fs/cgroup* ]] || skip "cgroup v2 is not in its usual place"
	mkdir "$LAB/other"
	# shellcheck disable=SC2016 # the inner shell expands them
	unshare --mount --propagation private bash -ec '
		mount --bind "$CGROUP_MOUNT" "$1" && umount --lazy "$CGROUP_MOUNT"
		mount --bind "$1" "$CGROUP_MOUNT"
		exec "${@:2}"' - "$LAB/other" \
		"$PAGEPILOT" report --device "$DEV" --cgroup "$CGROUP_DIR" --duration 0.1
}
