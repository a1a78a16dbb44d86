# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# [file] sections hold for every kind of action. The page cache and inotify are the witnesses.

. "$ROOT/tests/lab/history.sh"
. "$ROOT/tests/lab/policy.sh"
. "$ROOT/tests/lab/prefetch.sh"
. "$ROOT/tests/lab/trees.sh"

test_files_of_one_cgroup_get_their_own_windows_and_the_device_keeps_its_value() {
	local large kept
	lab_disk fast 256
	lab_cgroup
	ln -s "$MNT" "$LAB/link"
	write_policy '[file *.big]' 'readahead = 1M' "[file $LAB/link/kept.*]" 'readahead = keep'
	agent_start run
	start_reader "$CGROUP" a.big && large=$READER
	start_reader "$CGROUP" kept.big && kept=$READER
	wait_until window_is "$large" a.big 1024
	wait_until window_is "$kept" kept.big 128
	refute_grep "window of $MNT/kept" "$AGENT_LOG"
	reload_with "[file $MNT/kept.big]" 'readahead = 1M' "[file $LAB/link/*]" 'readahead = keep'
	wait_until window_is "$kept" kept.big 1024
	wait_until window_is "$large" a.big 128
	wait_until file_is "$BDI/read_ahead_kb" 128
}

test_an_excluded_file_is_not_prefetched_whether_read_backwards_or_at_random() {
	local pattern
	lab_disk cloud 128
	lab_file "$MNT/a" 8
	write_policy "[file $MNT/b*]" 'prefetch = off'
	agent_start run --set readahead=keep
	for pattern in reverse random; do
		prefetched --pattern "$pattern" --bytes 4M
		assert_lt "$READER_BYTES" $((DISK_BYTES / 2)) "what a $pattern reader fetched itself"
	done
	reload_with "[file $MNT/*]" 'prefetch = off'
	for pattern in reverse random; do
		prefetched --pattern "$pattern" --bytes 2M
		assert_le "$DISK_BYTES" "$READER_BYTES" "what was read for a $pattern reader"
	done
}

# watch_tree DIRECTORY: logs each open below it. Closes keep inotify from merging two opens.
watch_tree() {
	inotifywait --monitor --recursive --event open,close --format '%e %w%f' "$1" >"$LAB/opens" 2>"$LAB/watching" &
	wait_until grep -q 'Watches established' "$LAB/watching"
	: <"$1/mark"
	wait_until grep -q '^CLOSE.*/mark$' "$LAB/opens"
	WATCHED_FROM=$(wc -l <"$LAB/opens")
}

# opens REGEX: how often paths that end in it were opened.
opens() { tail -n "+$WATCHED_FROM" "$LAB/opens" | grep -cE "^OPEN.*/$1\$" || true; }

test_a_tree_worker_neither_opens_nor_lists_what_is_excluded_also_after_a_reload() {
	local walker
	lab_disk cloud 128
	make_tree "$MNT/tree" 8 100 16384
	touch "$MNT/tree/"{mark,end}
	remount
	write_policy "[file $MNT/tree/d03/*]" 'prefetch = off' '[file f0?5.c]' 'prefetch_trees = off'
	watch_tree "$MNT/tree"
	agent_start run --set latency_budget=off
	lab_control speed 1
	"${WALKER[@]}" "$MNT/tree" &
	walker=$!
	agent_wait_log 'prefetch_trees of .*: off -> on'
	reload_with "$(<"$CONFIG_DIR/a.conf")" "[file $MNT/tree/d07/*.c]" 'prefetch = off'
	agent_wait_log 'prefetch_trees of .* ended: the policy has been reloaded'
	lab_control speed 500
	wait "$walker"
	wait_until refute_worker_of "$AGENT_PID"
	: <"$MNT/tree/end"
	wait_until awk '/^CLOSE.*\/end$/ { n++ } END { exit n < 2 }' "$LAB/opens"
	# The walker opens each file and directory once.
	assert_gt "$(opens 'd0[4-6]/f.*')" 400 "the opens of 300 files that are mostly allowed"
	assert_gt "$(opens 'd0[4-6]')" 3 "the opens of three allowed directories"
	assert_eq "$(opens 'd03/f.*')" 100 "the opens in the excluded directory"
	assert_eq "$(opens d03)" 1 "the opens of that directory"
	assert_eq "$(opens 'f0.5.c')" 80 "the opens of the files excluded by name"
	assert_eq "$(opens 'd07/f.*c')" 90 "the opens of the files that the reload excluded"
}

test_a_container_is_matched_by_its_own_paths_and_a_chroot_by_those_outside_it() {
	local enter excluded allowed
	lab_disk cloud 128
	make_tree "$MNT/tree" 4 60 16384
	touch "$MNT/tree/"{mark,end}
	mkdir "$LAB/root"
	write_policy '[file /data/tree/d01/*]' 'prefetch = off' "[file $LAB/root/data/tree/d02/*]" 'prefetch = off'
	agent_start run --set latency_budget=off
	for enter in 'pivot_root . old:d01:d02' 'true:d02:d01'; do
		IFS=: read -r enter excluded allowed <<<"$enter"
		remount
		watch_tree "$MNT/tree"
		# shellcheck disable=SC2016 # the inner shell expands them
		walk unshare --mount bash -ec 'mount -t tmpfs root "$0" && cd "$0" && mkdir usr data old
			cp -d /bin /lib* /sbin . && mount --bind /usr usr && mount --bind "$1" data
			$2 && exec chroot . grep -rc x /data/tree' "$LAB/root" "$MNT" "$enter"
		: <"$MNT/tree/end"
		wait_until grep -q '^CLOSE.*/end$' "$LAB/opens"
		assert_eq "$(opens "$excluded/f.*")" 60 "the opens of the excluded files after '$enter'"
		assert_gt "$(opens "($allowed|d0[03])/f.*")" 180 "the opens of the 180 others"
		kill $!
	done
}

test_an_excluded_path_is_not_stored_and_one_stored_earlier_is_not_read_back() {
	lab_disk cloud 128
	lab_cgroup
	make_program a
	write_policy "[file $MNT/a/9?]" 'prefetch = off'
	learn lab_in_cgroup "$CGROUP" "${PYTHON[@]}" "$LAB/a.py"
	wait_until remembered '.programs[0].files == 90'
	assert grep -rq "$MNT/a/89" "$HISTORY"
	refute grep -rq "$MNT/a/9" "$HISTORY"

	write_policy "[file $MNT/a/[89]?]" 'prefetch_history = off'
	lab_evict "$MNT"/a/*
	assert_status 0 agent warm --history-dir "$HISTORY" --cgroup "$CGROUP"
	assert_eq "$(lab_loaded_bytes "$MNT"/a/[0-7]?)" $((80 * 8192)) "what warm read of the allowed files"
	assert_eq "$(lab_loaded_bytes "$MNT"/a/[89]?)" 0 "what it read of the others"

	# Only the files that a section names are allowed now.
	write_policy '[default]' 'prefetch = off' "[file $MNT/a/[0-6]?]" 'prefetch = auto'
	boot
	start_gated lab_in_cgroup "$CGROUP" "${PYTHON[@]}" "$LAB/a.py"
	await_replay
	assert_eq "$(lab_loaded_bytes "$MNT"/a/[0-6]?)" $((70 * 8192)) "what was replayed of the allowed files"
	assert_eq "$(lab_loaded_bytes "$MNT"/a/[7-9]?)" 0 "what was replayed of the others"
	finish_gated
	wait_until remembered '.programs[0].files == 70'

	boot
	lab_control speed 1
	start_gated lab_in_cgroup "$CGROUP" "${PYTHON[@]}" "$LAB/a.py"
	agent_wait_log 'replay of .*: off ->'
	lab_control hang
	reload_with '[file 6?]' 'prefetch = off'
	await_replay 'the policy has been reloaded'
	lab_control resume
	wait_until refute_worker_of "$AGENT_PID"
	assert_eq "$(lab_loaded_bytes "$MNT"/a/69)" 0 "what was replayed of the last file"
}

test_check_explains_a_file_and_a_pod_and_warns_of_paths_that_it_cannot_follow() {
	lab_disk fast 64
	mkdir "$MNT/vault"
	ln -s "$MNT/vault" "$LAB/ours"
	ln -s "$MNT" "$LAB/theirs"
	chown --no-dereference nobody "$LAB/theirs"
	write_policy "[file $LAB/ours/*]" 'prefetch = off' "[file $LAB/theirs/*]" 'readahead = 0' \
		"[file $LAB/absent/*]" 'readahead = 2M' '[pod shop/db-*]' 'readahead = 1M' \
		"[device $MNT]" 'readahead_max = 512K'
	DEV='' assert_status 0 agent check
	assert_contains "$OUTPUT" "1 pod section, 3 file sections."
	assert_contains "$OUTPUT" "a.conf:3: [file $LAB/theirs/*] is matched only as written"
	assert_contains "$OUTPUT" "a.conf:5: [file $LAB/absent/*] matches no file at present"
	"$PAGEPILOT" check --config-dir "$CONFIG_DIR" --file "$LAB/ours" --pod shop/db-0 >"$LAB/explained"
	assert_grep "^directory $MNT/vault in pod shop/db-0 in cgroup / on its device" "$LAB/explained"
	assert_grep '^  prefetch_trees += off +# .*a.conf:2$' "$LAB/explained"
	assert_grep '^  readahead += 512K +# .*a.conf:10$' "$LAB/explained"
	assert_status 2 agent check --pod db-0
	assert_contains "$OUTPUT" "--pod takes NAMESPACE/NAME"
}
