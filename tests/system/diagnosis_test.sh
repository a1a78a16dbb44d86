# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Each finding, provoked on the real kernel, beside the healthy case that must stay silent.

. "$ROOT/tests/lab/stacks.sh"
. "$ROOT/tests/lab/findings.sh"

# Runs the command that the costliest finding advises, which must be one on the scratch disk.
follow_advice() {
	local pattern="'echo ([0-9]+) >(/sys/class/bdi/[^/]+)/read_ahead_kb'"
	[[ $(json "$AGENT_OUT" '.findings[0].advice') =~ $pattern ]] || fail "the advice has no command"
	assert test "${BASH_REMATCH[2]}" -ef "$BDI"
	echo "${BASH_REMATCH[1]}" >"$BDI/read_ahead_kb"
}

test_a_large_readahead_under_random_faults_is_found_and_the_advice_ends_it() {
	lab_disk cloud 400
	lab_file "$MNT/index" 256
	lab_memory 48
	echo 4096 >"$BDI/read_ahead_kb"
	observe lab_limited workload --pattern random --method mmap --close --bytes 800K "$MNT/index"
	assert_kinds random-waste
	assert_says summary "workload (pid $(json "$LAB/truth" .pid))"
	assert_says summary "$MNT/index"
	assert_says advice "reopen the file"
	assert_cause workload random-waste
	follow_advice
	observe lab_limited workload --pattern random --method mmap --evict --bytes 4M "$MNT/index"
	assert_kinds_but_scattered
}

test_random_reads_that_trigger_no_readahead_waste_nothing() {
	lab_disk cloud 400
	lab_file "$MNT/index" 256
	echo 8192 >"$BDI/read_ahead_kb"
	observe workload --pattern random --method pread --bytes 2M "$MNT/index"
	assert_json "$AGENT_OUT" '.files[0].pattern == "random"'
	assert_kinds_but_scattered
}

test_a_huge_readahead_is_found_and_the_advice_ends_it() {
	lab_disk fast 64
	lab_file "$MNT/a" 8
	echo 65536 >"$BDI/read_ahead_kb"
	observe workload --size 64K "$MNT/a"
	assert_kinds huge-readahead
	follow_advice
	observe workload --size 64K --evict "$MNT/a"
	assert_kinds
}

test_a_value_set_beneath_btrfs_is_found_and_the_advice_ends_it() {
	require mkfs.btrfs
	grep -qw btrfs /proc/filesystems || modprobe btrfs || skip "this kernel has no btrfs"
	lab_disk fast 256 btrfs
	lab_file "$MNT/a" 8
	observe workload --size 64K "$MNT/a"
	assert_kinds
	echo 1536 >"/sys/block/${DEV#/dev/}/queue/read_ahead_kb"
	observe workload --size 64K --evict "$MNT/a"
	assert_kinds wrong-layer
	follow_advice
	observe workload --size 64K --evict "$MNT/a"
	assert_kinds
}

test_a_starved_scan_is_found_and_the_advice_ends_it() {
	lab_disk cloud-small 128
	lab_file "$MNT/table" 64
	observe workload --size 64K "$MNT/table"
	assert_kinds small-window
	follow_advice
	observe workload --size 64K --evict "$MNT/table"
	assert_kinds
}

# Neither has a disk of its own, so the advice has to name the mount's bdi.
check_starved_mount() {
	agent_start report --json --duration 600 --device "$SCOPE"
	workload --size 16K "$FILE" >/dev/null
	agent_stop
	assert_kinds small-window
	assert_says advice "$1"
	follow_advice
}

test_a_starved_scan_is_found_on_fuse() {
	STACK_FILE_MIB=40 stack_fuse
	check_starved_mount "A FUSE mount"
}

test_a_starved_scan_is_found_on_nfs_and_doctor_foresees_it() {
	STACK_FILE_MIB=40 stack_nfs
	agent doctor --json --device "$SCOPE" >"$LAB/doctor"
	assert_json "$LAB/doctor" '[.findings[].kind] == ["small-window"]'
	check_starved_mount nfsrahead
}

test_a_value_set_beneath_device_mapper_is_found_and_exported_for_the_volume() {
	stack_device_mapper
	echo 64 >"/sys/block/${DEV#/dev/}/queue/read_ahead_kb"
	agent report --duration 0.2 --export udev >"$LAB/rules"
	assert_grep '^# wrong-layer: ' "$LAB/rules"
	assert_grep "^ACTION.*ATTR\{dm/name\}==\"${LAB##*/}\", ATTR\{queue/read_ahead_kb\}=\"64\"" "$LAB/rules"
}

test_a_scan_that_is_slow_by_itself_is_not_starved() {
	lab_disk cloud 64
	lab_file "$MNT/film" 20
	observe workload --size 32K --rate 10M "$MNT/film"
	assert_json "$AGENT_OUT" '.files[0].windows > 128'
	assert_kinds
}

test_a_random_hint_is_harmful_on_a_scan_and_not_on_random_access() {
	lab_disk cloud 128
	lab_file "$MNT/a" 64
	observe workload --advise random --bytes 1200K "$MNT/a"
	assert_kinds harmful-hint
	assert_says advice "Have the program drop POSIX_FADV_RANDOM"
	observe workload --advise random --method mmap --evict --bytes 1200K "$MNT/a"
	assert_kinds harmful-hint
	assert_says advice "Have the program drop MADV_RANDOM"
	observe workload --advise random --method mmap --pattern random --evict --bytes 1200K "$MNT/a"
	assert_kinds_but_scattered
}

test_a_hint_that_was_taken_back_is_not_reported() {
	lab_disk cloud 128
	lab_file "$MNT/a" 64
	observe /usr/bin/python3 -S -c 'if True:
		import mmap, sys
		file = open(sys.argv[1], "rb")
		mapped = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
		mapped.madvise(mmap.MADV_SEQUENTIAL)
		mapped[:1 << 20]
		mapped.madvise(mmap.MADV_NORMAL)
		for mib in range(60, 8, -4): mapped[mib << 20]' "$MNT/a"
	assert_json "$AGENT_OUT" '.files[] | select(.path == $p) | .hint_sequential == false' --arg p "$MNT/a"
}

test_many_streams_thrash_under_a_memory_limit_and_one_does_not() {
	lab_disk fast 512
	lab_file "$MNT/a" 400
	lab_memory 32
	echo 4096 >"$BDI/read_ahead_kb"
	observe lab_limited workload --streams 50 --own-descriptors --size 64K --bytes 128M "$MNT/a"
	assert_kinds thrashing
	assert_says advice "(cgroup $CGROUP)"
	observe lab_limited workload --size 64K --evict --bytes 128M "$MNT/a"
	assert_kinds
}

test_a_burst_of_dirty_pages_is_found_and_a_writer_that_syncs_is_not() {
	lab_disk cloud-small 512
	lab_keep_dirty
	observe dd if=/dev/zero of="$MNT/dump" bs=1M count=256 status=none
	assert_kinds dirty-burst
	assert_says summary "$MNT/dump"
	assert_says advice write_behind
	lab_fast rm "$MNT/dump"
	lab_control fast
	observe dd if=/dev/zero of="$MNT/log" bs=4M count=48 oflag=dsync status=none
	assert_kinds
}

scan_beside_random_reads() {
	local scan
	workload --size 64K --loop evict --rate 60M "$MNT/table" &
	scan=$!
	workload --pattern random --method pread --bytes 2M --rate 1500K "$MNT/index"
	kill "$scan"
	wait "$scan"
}

scan_then_random_reads() {
	workload --size 64K --evict "$MNT/table" --then --pattern random --method pread --evict \
		--bytes 1M "$MNT/index"
}

test_a_scan_and_random_reads_conflict_only_while_they_overlap() {
	lab_disk cloud 400
	lab_file "$MNT/table" 64
	lab_file "$MNT/index" 256
	echo 2048 >"$BDI/read_ahead_kb"
	observe scan_beside_random_reads
	assert_kinds_but_scattered mixed-device
	observe scan_then_random_reads
	assert_kinds_but_scattered
}

test_backward_and_strided_reads_are_found_unless_they_are_cached() {
	lab_disk cloud 64
	lab_file "$MNT/a" 24
	observe workload --pattern reverse --bytes 1200K "$MNT/a"
	assert_kinds reverse-reads
	assert_says advice "cannot help"
	observe workload --pattern strided --stride 64K --evict "$MNT/a"
	assert_kinds strided-reads
	cat "$MNT/a" >/dev/null
	observe workload --pattern reverse "$MNT/a"
	assert_kinds
}

test_a_recording_exports_a_udev_rule_and_a_policy_that_checks() {
	local name=$'a\n[default]\nRUN+="x"\\'
	lab_disk cloud-small 64
	lab_file "$MNT/$name" 48
	agent_start record -o "$LAB/scan.rec"
	workload --size 64K "$MNT/$name" >/dev/null
	agent_stop
	agent report --input "$LAB/scan.rec" --export udev >"$LAB/rules"
	assert_eq "$(grep -v '^#' "$LAB/rules" | grep .)" "ACTION==\"add|change\", SUBSYSTEM==\"block\", \
ENV{DEVTYPE}==\"disk\", KERNEL==\"${DEV#/dev/}\", ATTR{queue/read_ahead_kb}=\"2048\""
	agent report --input "$LAB/scan.rec" --export policy >"$CONFIG_DIR/50-report.conf"
	assert_eq "$(grep -v '^#' "$CONFIG_DIR/50-report.conf" | grep .)" "[device $DEV]"$'\nreadahead = 2048K'
	assert_status 0 "$PAGEPILOT" check --config-dir "$CONFIG_DIR"
}
