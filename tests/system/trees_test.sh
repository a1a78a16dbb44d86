# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# shellcheck disable=SC2016 # the quoted commands are expanded by other shells
# Prefetch across files: who is served, and what is read for them.

. "$ROOT/tests/lab/trees.sh"

TREE_BYTES=$((8 * 100 * 16384))

start_with_tree() {
	lab_disk cloud 320 "${1:-ext4}"
	make_tree "$MNT/tree" 8 100 16384
	remount
	agent_start run "${@:2}"
}

test_programs_and_families_of_them_are_served_in_their_order_and_nothing_is_read_twice() {
	local command
	# Each remount syncs, and would count as a neighbour.
	start_with_tree ext4 --set latency_budget=off
	for command in 'grep -rc x "$0"' 'tar -cf - "$0" 2>&1 | wc -c' 'cp -r "$0" "$1"' \
		'find "$0" -type f | sort -r | xargs -n 10 cat'; do
		remount
		walk sh -c "$command" "$MNT/tree" "$LAB/copy"
		assert_served "$command"
		assert_within "$DISK_BYTES" "$TREE_BYTES" 10 "the bytes read for $command"
	done
	assert diff -r "$MNT/tree" "$LAB/copy"
	agent status --json >"$LAB/status"
	assert_json "$LAB/status" '[.actions[] | select(.setting == "prefetch_trees" and
		(.result | test("[0-9.]+ MiB of [0-9]+ files")))] | length >= 4'
	refute_grep warning "$AGENT_LOG"
}

test_xfs_and_btrfs_are_served() {
	local type
	for type in xfs btrfs; do
		start_with_tree "$type"
		walk grep -rc x "$MNT/tree"
		assert_served "grep on $type"
		agent_stop
	done
}

# grep_in_overlay FILE_SYSTEM
grep_in_overlay() {
	start_with_tree "$1"
	mkdir "$LAB"/{root,upper}
	walk unshare --mount sh -ec 'mount -t tmpfs tmpfs "$0/upper"
		mkdir "$0/upper/files" "$0/upper/work"
		mount -t overlay -o "lowerdir=$1,upperdir=$0/upper/files,workdir=$0/upper/work" overlay "$0/root"
		cd "$0/root"
		mount --mkdir --bind -o ro /usr usr
		ln -s usr/bin usr/lib usr/lib64 .
		exec chroot --userspec 61001:61001 . grep -rc x /tree' "$LAB" "$MNT"
	assert_served "grep in the container"
}

test_a_user_whose_root_is_an_overlay_in_another_mount_namespace_is_served() { grep_in_overlay ext4; }

test_a_walker_on_an_overlay_over_btrfs_is_served() { grep_in_overlay btrfs; }

test_a_walk_that_only_calls_stat_gets_metadata_and_no_data() {
	lab_disk cloud 320
	make_tree "$MNT/tree" 400 5 4096
	remount
	agent_start run
	walk du -s "$MNT/tree"
	assert_grep 'prefetched [0-9]{3} directories, [0-9]+ inodes and 0 B' "$AGENT_LOG"
	assert_eq "$(cached_bytes "$MNT/tree")" 0 "the data in the cache"
}

test_a_filter_is_followed_and_the_walk_is_not_taken_beyond_its_top() {
	lab_disk cloud 320
	make_tree "$MNT/tree" 20 100 8192
	make_tree "$MNT/tree/d10/.git" 1 50 8192
	make_tree "$MNT/before" 1 50 8192
	make_tree "$MNT/after" 1 50 8192
	remount
	agent_start run
	walk grep -rc --include '*.h' --exclude-dir .git x "$MNT/tree"
	assert_grep 'of [0-9]{2,} files' "$AGENT_LOG"
	assert_le "$(cached_bytes "$MNT/tree" -name '*.c')" $((20 * 8192)) "the data of other suffixes"
	assert_eq "$(cached_bytes "$MNT"/{before,after,tree/d10/.git})" 0 "the data outside the walk"
}

test_a_reader_of_first_kilobytes_gets_no_more() {
	lab_disk cloud 320
	make_tree "$MNT/tree" 4 100 262144
	remount
	agent_start run
	walk "${WALKER[@]}" "$MNT/tree" --head 1000
	assert_served "the walker"
	assert_le "$DISK_BYTES" $((400 * 32768)) "the bytes read"
}

test_one_large_file_does_not_make_a_reader_of_first_kilobytes_get_more() {
	lab_disk cloud 320
	make_tree "$MNT/tree" 4 100 262144
	lab_file "$MNT/tree/d01/f000.h" 8
	remount
	agent_start run --set readahead=keep
	walk /usr/bin/python3 -c 'if True:
		import glob, os, sys
		for path in sorted(glob.glob(sys.argv[1] + "/*/*")):
			file = os.open(path, os.O_RDONLY)
			while os.read(file, 1000) and path.endswith("d01/f000.h"): pass
			os.close(file)' "$MNT/tree"
	assert_le "$DISK_BYTES" $((400 * 32768 + (8 << 20))) "the bytes read"
}

test_a_shuffled_set_that_does_not_fit_in_memory_is_not_surveyed_again_and_again() {
	lab_disk cloud 320
	make_tree "$MNT/tree" 60 40 65536
	remount
	agent_start run
	lab_memory 64
	export MEMCG CGROUP_DIR
	local began_s=$SECONDS
	walk lab_limited "${WALKER[@]}" "$MNT/tree" --shuffle --files 1500
	assert_grep 'do not fit in memory' "$AGENT_LOG"
	assert_le "$(grep -c 'do not fit in memory' "$AGENT_LOG")" $((2 + (SECONDS - began_s) / 2)) "the surveys"
}

test_a_shuffled_set_is_read_in_only_if_it_fits_in_memory() {
	lab_disk cloud 320
	make_tree "$MNT/tree" 10 150 65536
	remount
	agent_start run
	walk "${WALKER[@]}" "$MNT/tree" --shuffle
	assert_served "the walker"
	remount
	lab_memory 64
	export MEMCG CGROUP_DIR
	walk lab_limited "${WALKER[@]}" "$MNT/tree" --shuffle --files 500
	assert_le "$DISK_BYTES" $((500 * 65536 + (8 << 20))) "the bytes read under the limit"
}

test_a_dry_run_logs_the_walk_and_off_does_not_and_neither_reads() {
	start_with_tree ext4 --dry-run
	walk "${WALKER[@]}" "$MNT/tree" --files 200
	assert_le "$(cached_bytes "$MNT/tree")" $((200 * 16384)) "the data in the cache"
	assert_grep "dry run: prefetch_trees of $MNT/tree" "$AGENT_LOG"
	agent_stop
	remount
	agent_start run --set prefetch_trees=off
	walk "${WALKER[@]}" "$MNT/tree" --files 200
	assert_le "$(cached_bytes "$MNT/tree")" $((200 * 16384)) "the data in the cache"
	refute_grep prefetch_trees "$AGENT_LOG"
}
