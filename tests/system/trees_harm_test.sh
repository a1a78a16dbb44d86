# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Prefetch across files: what the worker must leave alone, and how it ends.

. "$ROOT/tests/lab/trees.sh"

# watch_opens FILE...: each open of one adds a line to $LAB/opens.
watch_opens() {
	inotifywait --monitor --no-dereference --event open "$@" >"$LAB/opens" 2>"$LAB/watching" &
	wait_until grep -q established "$LAB/watching"
}

test_ahead_of_a_user_only_that_users_regular_files_are_opened_and_no_trace_is_left() {
	local ahead
	require inotifywait
	lab_disk cloud 320
	make_tree "$MNT/tree" 3 100 8192
	make_tree "$MNT/outside" 1 5 8192
	ahead=$MNT/tree/d02
	chmod 600 "$ahead/f001.c"
	mkdir -m 700 "$ahead/private"
	mkdir "$ahead/mounted"
	cp "$ahead/f000.h" "$ahead/private/a.c"
	mkfifo -m 666 "$ahead/f001-fifo.c"
	mknod -m 666 "$ahead/f001-device.c" c 1 3
	ln -s "$MNT/outside/d00/f001.c" "$ahead/f001-link.c"
	ln -s "$MNT/outside/d00" "$ahead/linked"
	lab_fast find "$ahead" -depth -exec touch -h -a -d @1000 {} +
	remount_with strictatime
	mount --bind "$MNT/outside" "$ahead/mounted"
	/usr/bin/python3 -c 'import fcntl, signal, sys
file = open(sys.argv[1], "r+b")
fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
print("leased", flush=True)
signal.pause()' "$ahead/f002.c" >"$LAB/lease" &
	local holder=$!
	wait_until test -s "$LAB/lease"
	watch_opens "$ahead"/{f001.c,f001-fifo.c,f001-device.c,f002.c,private} "$MNT"/outside{,/d00}
	agent_start run
	hold_walker "${AS_USER[@]}" "${WALKER[@]}" "$MNT/tree" --files 190
	agent_wait_log 'the walker has stopped'
	assert_eq "$(<"$LAB/opens")" '' "the opens"
	assert_grep 'LEASE +ACTIVE +WRITE' "/proc/$holder/fdinfo/3"
	assert_eq "$(stat -c %X "$ahead" "$ahead"/{f003.c,f001-link.c,linked} | sort -u)" 1000 \
		"the access times"
	assert_gt "$(lab_cached_bytes "$ahead/f003.c")" 0 "an ordinary file beside them, in the cache"
}

test_names_that_are_swapped_during_a_walk_lead_the_worker_to_nothing_else() {
	require inotifywait
	lab_disk cloud 320
	make_tree "$MNT/tree" 8 100 8192
	make_tree "$MNT/outside" 1 100 8192
	chown -R 61001 "$MNT/tree"
	remount
	mkfifo -m 666 "$MNT/fifo"
	install -m 600 "$MNT/outside/d00/f001.c" "$MNT/secret"
	# Beside each of these is another thing, with which it changes places over and over.
	ln "$MNT/fifo" "$MNT/tree/d03/f050.h~"
	ln "$MNT/secret" "$MNT/tree/d04/f050.h~"
	ln -s "$MNT/outside/d00/f001.c" "$MNT/tree/d05/f050.h~"
	ln -s "$MNT/outside/d00" "$MNT/tree/d07~"
	"${AS_USER[@]}" /usr/bin/python3 -c 'import ctypes, sys, time
libc, here, exchange = ctypes.CDLL(None), -100, 2
while True:
    for name in map(str.encode, sys.argv[1:]):
        assert libc.renameat2(here, name, here, name + b"~", exchange) == 0
    time.sleep(0.0002)' "$MNT"/tree/{d03/f050.h,d04/f050.h,d05/f050.h,d07} &
	local swapper=$!
	watch_opens "$MNT"/{secret,outside/d00}
	# A writer's open of a FIFO returns only once somebody has opened it to read.
	(: >"$MNT/fifo" && : >"$LAB/fifo-opened") &
	agent_start run
	# The walker stops short of them, so any open would be the worker's.
	hold_walker "${AS_USER[@]}" "${WALKER[@]}" "$MNT/tree" --files 290
	agent_wait_log 'the walker has stopped'
	assert kill "$swapper"
	assert_eq "$(<"$LAB/opens")" '' "the opens"
	refute test -e "$LAB/fifo-opened"
	assert_gt "$(cached_bytes "$MNT/tree/d06")" 0 "the data prefetched among them"
}

test_no_data_is_prefetched_from_a_fuse_layer_of_an_overlay() {
	require bindfs
	lab_disk cloud 320
	make_tree "$MNT/local/tree" 3 100 8192
	mkdir -p "$MNT/remote/tree/d02" "$LAB"/{fuse,overlay}
	cp "$MNT/local/tree/d02/f001.c" "$MNT/remote/tree/d02/f001-remote.c"
	remount
	lab_defer "umount --lazy $LAB/overlay $LAB/fuse"
	bindfs -f "$MNT/remote" "$LAB/fuse" &
	wait_until mountpoint -q "$LAB/fuse"
	mount -t overlay -o "lowerdir=$MNT/local:$LAB/fuse" overlay "$LAB/overlay"
	agent_start run
	hold_walker "${WALKER[@]}" "$LAB/overlay/tree" --files 190
	agent_wait_log 'the walker has stopped'
	assert_gt "$(lab_cached_bytes "$MNT/local/tree/d02/f003.c")" 0 "a local file, in the cache"
	assert_eq "$(cached_bytes "$MNT/remote")" 0 "the data that the FUSE server has read"
}

test_no_data_is_prefetched_from_a_layer_of_an_overlay_that_is_out_of_scope() {
	local other
	lab_disk cloud 64
	other=$MNT
	make_tree "$other/tree" 3 1 8192
	mv "$other"/tree/d02/f000{,-other}.h
	cp "$other"/tree/d02/f000-other.{h,c}
	rm "$other"/tree/d0[01]/*
	remount
	lab_disk cloud 320
	make_tree "$MNT/tree" 3 100 8192
	remount
	lab_defer "umount --lazy $LAB/overlay"
	mount --mkdir -t overlay -o "lowerdir=$MNT:$other" overlay "$LAB/overlay"
	agent_start run
	hold_walker "${WALKER[@]}" "$LAB/overlay/tree" --files 190
	agent_wait_log 'the walker has stopped'
	assert_gt "$(lab_cached_bytes "$MNT/tree/d02/f003.c")" 0 "a file in scope, in the cache"
	assert_eq "$(cached_bytes "$other")" 0 "the other disk's data in the cache"
}

test_a_walker_that_stops_is_left_with_a_bounded_lead_no_worker_and_a_free_mount() {
	local before
	lab_disk cloud 320
	make_tree "$MNT/tree" 20 100 65536
	remount
	lab_memory 200
	agent_start run
	before=$(lab_read_bytes)
	hold_walker lab_limited "${WALKER[@]}" "$MNT/tree" --files 100
	agent_wait_log 'the walker has stopped'
	wait_until no_worker
	assert_gt $(($(lab_read_bytes) - before)) $((120 * 65536)) "the bytes read"
	assert_le $(($(lab_read_bytes) - before)) $((100 * 65536 + (8 << 20))) "the bytes read"
	assert_ge "$(lab_memory_bytes)" $(($(lab_read_bytes) - before)) "the walker's memory charge"
	assert_eq "$(<"$CGROUP_DIR/cgroup.procs")" "$(pgrep -f "^${WALKER[*]} ")" "the cgroup's members"
	assert remount
}

test_a_worker_that_is_stopped_is_ended_by_the_agent() {
	local walker worker
	lab_disk cloud 320
	make_tree "$MNT/tree" 8 100 8192
	remount
	agent_start run
	# After a fast start the walker goes on slowly, so that its worker has no reason to end.
	/usr/bin/python3 -c 'import glob, sys, time
for count, name in enumerate(sorted(glob.glob(sys.argv[1] + "/*/*"))):
    open(name, "rb").read()
    time.sleep(0.1 if count > 200 else 0)' "$MNT/tree" &
	walker=$!
	agent_wait_log 'prefetch_trees .* off -> on'
	worker=$(pgrep -P "$AGENT_PID" -f -- '--worker.tree')
	kill -STOP "$worker"
	agent_wait_log 'its worker does not answer'
	wait_until test ! -e "/proc/$worker"
	assert kill "$walker"
	wait "$walker" || true
	wait_until no_worker
	assert remount
}

test_a_tree_far_larger_than_the_memory_limit_is_served_and_read_once() {
	lab_disk cloud 400
	make_tree "$MNT/tree" 20 100 131072
	remount
	lab_memory 48
	export MEMCG CGROUP_DIR
	agent_start run
	walk lab_limited grep -rc x "$MNT/tree"
	# On a busy machine, reclaim can take prefetched pages. Prefetch must then stop, and only then.
	if grep -q 'ended: memory is short' "$AGENT_LOG"; then
		assert_gt "$(sed -n 's/^workingset_refault_file //p' "$MEMCG/memory.stat")" 0 "the cgroup's refaults"
	else
		assert_served grep
	fi
	assert_within "$DISK_BYTES" $((2000 * 131072)) 10 "the bytes read"
}

test_a_walker_near_its_task_limit_gets_no_worker() {
	lab_disk cloud 320
	make_tree "$MNT/tree" 2 100 8192
	remount
	lab_pids
	echo 100 >"$PIDS_DIR/pids.max"
	# On cgroup v1 a worker stays in the agent's pids cgroup, so that one must be shared.
	echo "$BASHPID" >"$PIDS_DIR/cgroup.procs"
	agent_start run
	walk "${WALKER[@]}" "$MNT/tree" --files 100
	assert_grep 'prefetch_trees .* close to its pids.max' "$AGENT_LOG"
	assert_le "$(cached_bytes "$MNT/tree")" $((100 * 8192)) "the data in the cache"
}
