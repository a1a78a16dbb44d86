# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# A state directory that cannot be written, and journals that cannot be used.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

JOURNAL=$STATE_DIR/journal.json

small_state_dir() {
	lab_defer "umount $STATE_DIR"
	mount --mkdir -t tmpfs -o size=64k,mode=700 none "$STATE_DIR"
}
fill_state_dir() { refute dd if=/dev/zero of="$STATE_DIR/filler" bs=4k status=none 2>/dev/null; }

# A file system that is in use cannot be made read-only by hand, as an error would make it.
freeze_state_dir() { chattr +i "$STATE_DIR" || skip "tmpfs has no immutable flag"; }

test_it_does_not_start_in_a_full_or_read_only_state_directory() {
	lab_device fast 16
	small_state_dir
	fill_state_dir
	assert_status 1 agent run --set readahead=1M --duration 5
	assert_contains "$OUTPUT" "No space left on device"
	assert_eq "$(ls -A "$STATE_DIR")" filler
	mount -o remount,ro "$STATE_DIR"
	assert_status 1 agent run --set readahead=1M --duration 5
	assert_contains "$OUTPUT" "Read-only file system"
	assert file_is "$BDI/read_ahead_kb" 128
}

# unwritable_in_mid_run COMMAND
unwritable_in_mid_run() {
	local first
	small_state_dir
	flip_scene
	first=("$READER" "$READER_FD")
	lab_file "$MNT/b" 32
	agent_start run
	await_window "$MNT/a" 64
	"$1"
	slow_stream "$MNT/b"
	agent_wait_log "cannot write the undo journal"
	agent_wait_log "window of $MNT/b: 64 KiB failed"
	assert_window "$READER" "$READER_FD" 512
	device_policy 2M
	rm "$CONFIG_DIR/cgroups.conf"
	printf '[cgroup %s]\nreadahead = keep\n' "$CGROUP" >"$CONFIG_DIR/keep.conf"
	kill -HUP "$AGENT_PID"
	agent_wait_log "read_ahead_kb of .*: 2048 failed"
	refute file_is "$BDI/read_ahead_kb" 2048
	await_window "$MNT/a" 128
	assert_window "${first[@]}" 128
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 128
	assert_window "$READER" "$READER_FD" 128
}
test_once_the_state_directory_is_full_it_only_undoes() { unwritable_in_mid_run fill_state_dir; }
test_once_the_state_directory_is_read_only_it_only_undoes() { unwritable_in_mid_run freeze_state_dir; }

test_restore_works_from_a_read_only_state_directory() {
	small_state_dir
	flip_scene
	agent_start run
	await_window "$MNT/a" 64
	agent_kill
	assert_window "$READER" "$READER_FD" 64
	wait_until mount -o remount,ro "$STATE_DIR"
	assert_status 0 agent restore
	assert_contains "$OUTPUT" "cannot remove the finished undo journal"
	assert file_is "$BDI/read_ahead_kb" 128
	assert_window "$READER" "$READER_FD" 128
}

# As docs/safety.md gives it. Bash shifts in the sign, hence the masks.
mix() {
	local value=$((($1 ^ ($1 >> 32 & 0xffffffff)) * 0x9e3779b97f4a7c15))
	echo $((value ^ (value >> 29 & 0x7ffffffff)))
}
device_identity() {
	printf %u "$(mix $(($(mix $(($(stat -L -c %i "$BDI") + 1))) + $(<"${BDI%/bdi}/diskseq"))))"
}

# What an agent of the first release left when it died in a flip.
place_version_1_journal() {
	mkdir -m 700 "$STATE_DIR"
	sed "s/@BOOT_ID@/$(</proc/sys/kernel/random/boot_id)/; s/@BDI@/$(<"${BDI%/bdi}/dev")/; s/@IDENTITY@/$(device_identity)/" \
		tests/journals/version-1.json.in >"$JOURNAL"
	chmod 600 "$JOURNAL"
	cp -p "$JOURNAL" "$LAB/good"
	echo 2048 >"$BDI/read_ahead_kb"
}

test_a_version_1_journal_is_undone() {
	local held
	lab_disk fast 64
	lab_file "$MNT/a" 16
	echo 512 >"$BDI/read_ahead_kb"
	exec {held}<"$MNT/a"
	place_version_1_journal
	assert_status 0 agent restore
	assert file_is "$BDI/read_ahead_kb" 128
	assert_window "$BASHPID" "$held" 128
	refute test -e "$JOURNAL"
}

# version_1_cookie FILE SALT: of its one open file, as docs/safety.md gives it.
version_1_cookie() {
	local device major minor inode generation inode_address file_address cookie=$2 value
	mount --mkdir -t bpf none "$LAB/bpf"
	lab_defer "umount $LAB/bpf"
	bpftool iter pin "$BUILD/tests/journals/addresses.bpf.o" "$LAB/bpf/files" || return
	read -r major minor inode < <(stat -c '%Hd %Ld %i' "$1")
	device=$((major << 20 | minor))
	read -r _ _ generation inode_address file_address < <(grep "^$device $inode " "$LAB/bpf/files") || return
	for value in "$inode_address" "$inode" $((device << 32 | generation)) "$file_address"; do
		value=$(((cookie ^ value) * 0x9e3779b97f4a7c15))
		value=$(((value ^ (value >> 32 & 0xffffffff)) * 0xd6e8feb86659fd93))
		cookie=$(((value ^ (value >> 32 & 0xffffffff)) + $2))
	done
	printf %u "$cookie"
}

test_a_version_1_cookie_finds_its_open_file_and_no_other() {
	local named other cookie
	require bpftool
	lab_disk fast 64
	lab_file "$MNT/a" 16
	lab_file "$MNT/b" 16
	# The sample's window has 512 pages, which is no value that it says the device has had.
	echo 2048 >"$BDI/read_ahead_kb"
	exec {named}<"$MNT/a" {other}<"$MNT/b"
	place_version_1_journal
	echo 512 >"$BDI/read_ahead_kb"
	cookie=$(version_1_cookie "$MNT/a" "$(grep -oP '"salt":\K[0-9]+' "$JOURNAL")")
	sed -i "s/\"cookie\":[0-9]*/\"cookie\":$cookie/" "$JOURNAL"
	assert_status 0 agent restore
	assert_window "$BASHPID" "$named" 128
	assert_window "$BASHPID" "$other" 2048
}

# is_refused MESSAGE: by both commands, which leave the journal and the device as they are.
is_refused() {
	assert_status 1 agent restore
	assert_contains "$OUTPUT" "$1"
	assert_status 1 agent run --set readahead=1M --duration 5
	assert_contains "$OUTPUT" "$1"
	assert test -e "$JOURNAL"
	assert file_is "$BDI/read_ahead_kb" 2048
}

test_a_damaged_journal_is_kept_and_none_of_it_is_applied() {
	local damage
	lab_device fast 16
	place_version_1_journal
	for damage in d 's/"windows".*//' 's/.*/[]/' 's/"version":1/"version":0/' 's/"boot_id":"./"boot_id":"/' \
		's/"original":128/"original":-128/' 's/"original":128,//' 's/"cookie":[0-9]*/"cookie":"x"/' \
		's/"read_ahead_kb"/"power\/control"/' 's/"bdi":"[0-9:]*"/"bdi":".."/' 's/"knobs":\[\([^}]*}\)/&,\1/'; do
		sed "$damage" "$LAB/good" >"$JOURNAL"
		is_refused "it is damaged"
	done
	rm "$JOURNAL"
	mkfifo -m 600 "$JOURNAL"
	is_refused "it is damaged"
}

test_a_newer_journal_is_left_for_the_newer_version() {
	lab_device fast 16
	place_version_1_journal
	sed -i 's/"version":1/"version":2/' "$JOURNAL"
	is_refused "a newer pagepilot wrote it"
}

test_a_journal_of_another_boot_is_dropped_unapplied() {
	lab_device fast 16
	place_version_1_journal
	sed -i "s/$(</proc/sys/kernel/random/boot_id)/$(</proc/sys/kernel/random/uuid)/" "$JOURNAL"
	assert_status 0 agent restore
	assert_contains "$OUTPUT" "an earlier boot"
	assert file_is "$BDI/read_ahead_kb" 2048
	refute test -e "$JOURNAL"
}

test_a_journal_that_another_user_could_have_written_is_refused() {
	lab_device fast 16
	place_version_1_journal
	chmod 666 "$JOURNAL"
	is_refused "writable by users other than root"
	chmod 600 "$JOURNAL"
	chown 65534 "$JOURNAL"
	is_refused "belongs to user 65534"
	mv "$JOURNAL" "$LAB/theirs"
	ln -s "$LAB/theirs" "$JOURNAL"
	is_refused "belongs to user 65534"
	rm "$JOURNAL"
	cp -p "$LAB/good" "$JOURNAL"
	chmod 1777 "$STATE_DIR"
	is_refused "refusing the state directory"
}
