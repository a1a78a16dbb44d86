# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# lab: late
# The rules of write-behind, and the programs that it is for.

. tests/lab/writes.sh

window_then_tail_on() {
	require "mkfs.$1"
	dirty_disk fast "$ROOMY_MIB" "$1"
	write_behind_start append
	open_writer "$MNT/a" open=create "block=$2" write=16M
	wait_until is_within_window "$MNT/a"
	let_agent_catch_up
	# The last request may reach into the window, and so may a folio at its end.
	assert_left_alone "$MNT/a" $((WINDOW - BATCH - MIB))
	assert is_written "$MNT/a" 12M
	close_writer
	wait_until is_written "$MNT/a"
	agent_wait_log "write_behind of $MNT/a: off -> append: writer \([0-9]+\) writes in order"
	agent_wait_log "write_behind of $MNT/a: append ended: it was closed"
	agent_stop
	refute_grep warning "$AGENT_LOG"
}

test_a_window_stays_dirty_until_the_close_on_ext4() { window_then_tail_on ext4 4K; }
test_a_window_stays_dirty_until_the_close_on_xfs() { window_then_tail_on xfs 1M; }
test_a_window_stays_dirty_until_the_close_on_btrfs() { window_then_tail_on btrfs 100000; }

test_the_default_window_is_16_mib_and_is_drained_a_little_at_a_time() {
	dirty_disk fast 256
	agent_start run --set write_behind=append
	# Making a file and placing its first block read the disk.
	writer "$MNT/a" open=create write=4K fsync
	lab_control hang
	open_writer "$MNT/a" open=append write=40M
	agent_wait_log "over 16 MiB dirty behind it"
	# Nothing completes, so nothing more may be started, however long this takes.
	sleep 0.5
	assert_ge "$(dirty "$MNT/a")" $((35 * MIB)) "what is held back"
	lab_control resume
	wait_until is_written "$MNT/a" 24M
	assert_left_alone "$MNT/a" $((14 * MIB))
}

test_only_sequential_mode_follows_an_overwrite() {
	dirty_disk fast 256
	lab_file "$MNT/a" 12
	lab_file "$MNT/b" 12
	write_behind_start append
	writer "$MNT/a" open write=12M
	let_agent_catch_up
	assert_left_alone "$MNT/a" $((12 * MIB))
	agent_stop
	write_behind_start sequential
	open_writer "$MNT/b" open write=12M
	wait_until is_within_window "$MNT/b"
	close_writer
	wait_until is_written "$MNT/b"
}

test_a_window_of_0_turns_it_off_on_that_device_alone() {
	local off_dev off_mnt
	dirty_disk fast 128
	off_dev=$DEV off_mnt=$MNT
	dirty_disk fast 128
	printf '[device %s]\nwrite_behind_window = 0\n' "$off_dev" >"$CONFIG_DIR/a.conf"
	write_behind_start sequential --device "$DEV" --device "$off_dev"
	writer "$off_mnt/a" open=create write=12M
	let_agent_catch_up
	assert_left_alone "$off_mnt/a" $((12 * MIB))
}

test_a_trickle_goes_out_in_the_largest_requests() {
	local bytes requests
	dirty_disk fast 128
	write_behind_start append
	bytes=$(lab_written_bytes) requests=$(lab_device_stat 4 1)
	open_writer "$MNT/a" open=create block=64K rate=16M write=20M
	wait_until is_within_window "$MNT/a"
	agent status --json >"$LAB/status"
	assert_json "$LAB/status" '.writers[0].flushed_bytes % $batch == 0' --argjson batch "$BATCH"
	bytes=$(($(lab_written_bytes) - bytes)) requests=$(($(lab_device_stat 4 1) - requests))
	# The block layer splits a request whose pages are scattered in memory.
	assert_ge $((bytes / requests)) $((BATCH / 5)) "the mean request"
}

test_at_close_the_size_decides() {
	dirty_disk fast 128
	lab_file "$MNT/old" 1
	write_behind_start sequential
	writer "$MNT/tiny" open=create write=20K
	writer "$MNT/small" open=create "write=$((BATCH - 1))"
	writer "$MNT/old" open seek=1M "write=$((WINDOW - MIB))"
	writer "$MNT/medium" open=create "write=$BATCH"
	open_writer "$MNT/open" open=create "write=$((WINDOW - MIB))"
	writer "$MNT/large" open=create write=12M
	wait_until is_written "$MNT/medium"
	wait_until is_written "$MNT/large"
	let_agent_catch_up
	assert_left_alone "$MNT/tiny" 20480
	assert_left_alone "$MNT/small" "$BATCH"
	assert_left_alone "$MNT/old" $((WINDOW - MIB))
	assert_left_alone "$MNT/open" $((WINDOW - MIB))
}

test_small_appends_add_up_across_reopenings_and_processes() {
	local steps=() i
	dirty_disk fast 128
	writer "$MNT/log" open=create write=1M
	write_behind_start append
	for ((i = 0; i < 50; i++)); do steps+=(open=append write=20K close); done
	writer "$MNT/log" "${steps[@]}"
	let_agent_catch_up
	assert_left_alone "$MNT/log" $((MIB + 50 * 20480))
	for i in 1 2 3; do writer "$MNT/log" "${steps[@]}"; done
	# This reaches the first MiB too, which was written before the agent started.
	wait_until is_written "$MNT/log" 4M
}

test_direct_synchronous_random_and_mapped_writes_are_ignored() {
	local kind
	lab_disk fast 256
	# These leave nothing dirty, so only a throttle would show that they had been followed.
	write_behind_start sequential --set write_behind_throttle=on
	for kind in direct sync dsync; do
		writer "$MNT/$kind" "open=create,$kind" block=2M write=12M
	done
	: >"$MNT/attribute"
	chattr +S "$MNT/attribute"
	writer "$MNT/attribute" open block=2M write=12M
	mount -o remount,sync "$MNT"
	writer "$MNT/mount" open=create block=2M write=12M
	wait_until writer_is "$MNT/mount" .closed
	agent_stop
	refute_grep 'dirty_limit|write_behind' "$AGENT_LOG"

	mount -o remount,async "$MNT"
	lab_keep_dirty
	write_behind_start sequential
	writer "$MNT/hinted" open=create advise-random write=12M
	writer "$MNT/mapped" open=create map=12M
	writer "$MNT/random" open=create block=4K scatter=12M
	writer "$MNT/records" open=create block=512K scatter=12M
	let_agent_catch_up
	for kind in hinted mapped random records; do assert_left_alone "$MNT/$kind" $((12 * MIB)); done
}

test_a_reload_to_a_smaller_window_reaches_a_stream_that_is_resting() {
	dirty_disk fast 256
	printf '[default]\nwrite_behind = append\nwrite_behind_window = 32M\n' >"$CONFIG_DIR/a.conf"
	agent_start run
	open_writer "$MNT/a" open=create write=24M
	wait_until writer_is "$MNT/a" '.written_bytes >= 25165824'
	assert_left_alone "$MNT/a" $((24 * MIB))
	sed -i s/32M/4M/ "$CONFIG_DIR/a.conf"
	kill -HUP "$AGENT_PID"
	agent_wait_log "write_behind of $MNT/a: off -> append"
	wait_until is_within_window "$MNT/a"
}

test_cp_dd_tar_and_several_writers_leave_identical_contents() {
	local name jobs=()
	lab_disk fast 256
	mkdir "$LAB/in" "$MNT/tar"
	head -c 9000001 /dev/urandom >"$LAB/in/big"
	for name in a b c; do head -c 2500000 /dev/urandom >"$LAB/in/$name"; done
	tar -C "$LAB/in" -cf "$LAB/in.tar" .
	lab_fast cp "$LAB/in/big" "$MNT/source"
	write_behind_start append
	# Within one file system cp uses copy_file_range.
	cp "$MNT/source" "$MNT/cp" &
	jobs+=($!)
	dd if="$LAB/in/big" of="$MNT/dd" bs=5000 status=none &
	jobs+=($!)
	tar -C "$MNT/tar" -xf "$LAB/in.tar" &
	wait "${jobs[@]}" $!
	for name in cp dd tar/{big,a,b,c}; do wait_until is_written "$MNT/$name"; done
	umount "$MNT"
	mount "$DEV" "$MNT"
	for name in cp dd; do assert_eq "$(sha256sum <"$MNT/$name")" "$(sha256sum <"$LAB/in/big")"; done
	assert diff -r "$LAB/in" "$MNT/tar"
}

test_the_large_file_after_more_small_ones_than_the_table_holds_is_reached() {
	local small i percent=60
	[[ -z ${VM_GUEST:-} ]] || skip "too much to write in an emulated guest"
	(($(dirty_threshold nr_dirty_background_threshold) * percent / 100 > 300 * MIB)) ||
		skip "too little memory for the small files to stay dirty"
	printf -v small %65536s ''
	lab_disk fast 1024
	lab_keep_dirty "$percent"
	write_behind_start append
	for ((i = 0; i < 4500; i++)); do echo -n "$small" >"$MNT/small-$i"; done
	writer "$MNT/large" open=create "write=$BATCH"
	wait_until is_written "$MNT/large"
	assert_left_alone "$MNT/small-0" 65536
	agent status --json >"$LAB/status"
	assert_json "$LAB/status" '.forgotten_files > 0 and .lost_events == 0'
	rm "$MNT"/small-*
}

test_writers_in_different_parts_of_one_file_are_each_followed() {
	local first
	dirty_disk fast 128
	write_behind_start sequential
	open_writer "$MNT/a" open=create seek=32M write=12M
	first=$WRITER
	open_writer "$MNT/a" open write=12M
	wait_until is_written "$MNT/a" 8M
	close_writer
	close_writer "$first"
	wait_until is_written "$MNT/a"
}

test_a_header_written_last_does_not_lose_the_stream() {
	dirty_disk fast 128
	write_behind_start append
	writer "$MNT/a" open=create seek=0 write=4K fsync write=12M seek=0 write=100
	let_agent_catch_up
	wait_until is_within_window "$MNT/a"
	assert_le "$(dirty "$MNT/a")" 65536
}

only_the_header_is_dirty() { (($(dirty "$MNT/a") <= MIB)); }

test_a_header_in_a_large_folio_does_not_lose_the_stream() {
	dirty_disk fast "$ROOMY_MIB" xfs
	write_behind_start append
	writer "$MNT/a" open=create block=1M write=12M fsync seek=0 write=100 seek=12M write=2M
	wait_until only_the_header_is_dirty
}

test_a_rewrite_after_truncation_is_followed_from_the_start() {
	local before
	dirty_disk fast 128
	lab_file "$MNT/a" 16
	write_behind_start append
	before=$(lab_written_bytes)
	open_writer "$MNT/a" open=truncate write=12M fsync truncate=0 seek=0 write=10M
	# Any close of the file would make ext4 flush all of it, so the disk has to tell.
	wait_until written_since "$before" $((22 * MIB - WINDOW))
	agent_stop
	refute written_since "$before" $((22 * MIB - MIB))
}

test_a_renamed_file_is_followed_open_or_closed() {
	dirty_disk fast 128
	mkdir "$MNT/folder"
	write_behind_start append
	THEN=(write=8M)
	open_writer "$MNT/folder/a" open=create write=8M
	mv "$MNT/folder/a" "$MNT/folder/b"
	wait_until is_within_window "$MNT/folder/b"
	wait_until writer_is "$MNT/folder/b" '.closed | not'
	kill -STOP "$AGENT_PID"
	close_writer
	mv "$MNT/folder/b" "$MNT/folder/c d"
	mv "$MNT/folder" "$MNT/moved"
	kill -CONT "$AGENT_PID"
	wait_until is_written "$MNT/moved/c d"
}

test_a_deleted_file_is_not_flushed() {
	local before
	dirty_disk fast 128
	write_behind_start append --set write_behind_throttle=on
	before=$(lab_written_bytes)
	open_writer "$MNT" open=tmpfile write=12M
	assert_left_alone "/proc/$WRITER/fd/3" $((12 * MIB))
	exec 7>"$MNT/a"
	rm "$MNT/a"
	head -c 12M /dev/zero >&7
	refute_grep dirty_limit "$AGENT_LOG"
	agent_stop
	write_behind_start append
	head -c 12M /dev/zero >&7
	let_agent_catch_up
	assert_left_alone /dev/fd/7 $((24 * MIB))
	exec 7>&-
	close_writer
	let_agent_catch_up
	refute written_since "$before" $((8 * BATCH + MIB))
}

test_io_uring_writes_are_followed() {
	lab_disk fast 128
	writer "$MNT/probe" open=create uring=64K || skip "io_uring is not available"
	write_behind_start append
	writer "$MNT/a" open=create uring=12M
	wait_until is_written "$MNT/a"
}

test_a_container_on_an_overlay_is_followed_after_it_has_gone() {
	dirty_disk fast 128
	mkdir "$MNT"/{lower,upper,work} "$LAB/root"
	write_behind_start append
	kill -STOP "$AGENT_PID"
	unshare --mount sh -ec 'mount -t overlay -o "lowerdir=$1/lower,upperdir=$1/upper,workdir=$1/work,volatile" overlay "$2"
		writer "$2/a" open=create write=12M' - "$MNT" "$LAB/root" || skip "overlayfs is not available"
	assert_left_alone "$MNT/upper/a" $((12 * MIB))
	kill -CONT "$AGENT_PID"
	wait_until is_written "$MNT/upper/a"
}

test_a_tail_is_reached_through_a_btrfs_subvolume() {
	require mkfs.btrfs
	lab_disk fast "$ROOMY_MIB" btrfs
	btrfs -q subvolume create "$MNT/a b"
	umount "$MNT"
	mount -o 'subvol=a b' "$DEV" "$MNT"
	write_behind_start append
	let_agent_catch_up
}

test_only_the_chosen_cgroup_or_process_is_followed() {
	dirty_disk fast 128
	lab_cgroup
	write_behind_start append --cgroup "$CGROUP"
	writer "$MNT/outside" open=create write=8M
	let_agent_catch_up lab_in_cgroup "$CGROUP"
	agent_stop

	printf '[cgroup %s]\nwrite_behind = append\n' "$CGROUP" >"$CONFIG_DIR/a.conf"
	write_behind_start off
	writer "$MNT/by-policy" open=create write=8M
	let_agent_catch_up lab_in_cgroup "$CGROUP"
	agent_stop

	THEN=(write=8M)
	open_writer "$MNT/chosen" open=create
	write_behind_start append --pid "$WRITER"
	writer "$MNT/other" open=create write=8M
	close_writer
	wait_until is_written "$MNT/chosen"
	for name in outside by-policy other; do assert_left_alone "$MNT/$name" $((8 * MIB)); done
}

links() { grep -l '^link_type' "/proc/$AGENT_PID/fdinfo/"* | wc -l; }
has_links() { (($(links) == $1)); }

test_it_is_off_by_default_and_its_hook_comes_and_goes_with_the_policy() {
	local without
	dirty_disk fast 128
	BATCH=$((2 * MIB))
	agent_start run
	without=$(links)
	writer "$MNT/before" open=create write=20M
	echo $'[default]\nwrite_behind = append' >"$CONFIG_DIR/a.conf"
	kill -HUP "$AGENT_PID"
	wait_until has_links $((without + 1))
	let_agent_catch_up
	open_writer "$MNT/during" open=create write=8M
	rm "$CONFIG_DIR/a.conf"
	kill -HUP "$AGENT_PID"
	wait_until has_links "$without"
	close_writer
	wait_until writer_is "$MNT/during" .closed
	agent_stop
	assert_left_alone "$MNT/before" $((20 * MIB))
	assert_left_alone "$MNT/during" $((8 * MIB))
}

test_a_dry_run_only_logs() {
	dirty_disk fast 128
	write_behind_start append --dry-run
	writer "$MNT/a" open=create write=12M
	agent_wait_log "dry run: write_behind of $MNT/a"
	agent_stop
	assert_left_alone "$MNT/a" $((12 * MIB))
}

test_a_dry_run_sets_no_limit() {
	lab_disk fast 128
	write_behind_start append --dry-run --set write_behind_throttle=on
	writer "$MNT/a" open=create rate=10M write=100M &
	agent_wait_log "dry run: dirty_limit of"
	assert file_is "$BDI/max_ratio" 100
}

test_a_file_section_chooses_the_files_and_follows_a_rename() {
	dirty_disk fast 256
	printf '%s\n' '[file *.wal]' 'write_behind = off' >"$CONFIG_DIR/a.conf"
	write_behind_start append
	THEN=(write=8M hold)
	open_writer "$MNT/a.wal" open=create write=12M
	let_agent_catch_up
	assert_left_alone "$MNT/a.wal" $((12 * MIB))
	mv "$MNT/a.wal" "$MNT/a.old"
	: >"$LAB/go-$WRITER"
	wait_until is_written "$MNT/a.old" 12M
}
