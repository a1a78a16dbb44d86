# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Starts, hot sets and devices that are remembered across a restart of the agent and a remount.

. "$ROOT/tests/lab/history.sh"
. "$ROOT/tests/lab/prefetch.sh"

as_user() { setpriv --reuid "$1" --regid "$1" --clear-groups "${@:2}"; }

check_second_start() {
	local times
	lab_disk cloud 320 "$1"
	make_program a
	learn env UNUSED=1 "${PYTHON[@]}" "$LAB/a.py"
	MOUNT_OPTIONS=strictatime boot
	times=$(stat -c %x "$MNT"/a/{01,50,99})
	start_gated "${PYTHON[@]}" "$LAB/a.py"
	await_replay
	assert_eq "$(stat -c %x "$MNT"/a/{01,50,99})" "$times" "the access times of three files"
	assert_eq "$(lab_loaded_bytes "$MNT"/a/{01,50,99})" $((3 * 8192)) "what is cached of them"
	finish_gated
	assert_eq "$FETCHED" 0 "what the second start read itself"
	wait_until remembered '.programs | length == 1 and (.[0] | .kind == "start" and .replays == 1
		and .used_percent == 100 and .bytes == $bytes)' --argjson bytes "$START_BYTES"
	assert umount "$MNT"
	assert_eq "$(stat -c %a "$HISTORY" "$HISTORY"/*.history | sort -u | xargs)" "600 700" "the store's modes"
}

test_a_second_start_finds_what_it_uses_cached_and_no_more() { check_second_start ext4; }
test_a_second_start_on_xfs() { check_second_start xfs; }
test_a_second_start_on_btrfs() { check_second_start btrfs; }

# The kernel does not mark the pages of such a mapping as referenced when it is unmapped.
test_pages_that_were_read_in_for_a_mapping_advised_random_are_learned() {
	lab_disk cloud 128
	lab_file "$MNT/a" 8
	cat >"$LAB/scan.py" <<-END
		import mmap, os, threading
		with open("$MNT/a", "rb") as file:
		    mapped = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
		    mapped.madvise(mmap.MADV_RANDOM)
		    for byte in range(0, 1 << 20, mmap.PAGESIZE): mapped[byte]
		    for byte in range(0, 8 << 20, 1 << 17): os.posix_fadvise(file.fileno(), byte, 1 << 17, os.POSIX_FADV_WILLNEED)
		    thread = threading.Thread(target=lambda: mapped[1 << 20:4 << 20])
		    thread.start()
		    thread.join()
	END
	learn "${PYTHON[@]}" "$LAB/scan.py"
	wait_until remembered '.programs[0].bytes | . >= 4 * 1048576 and . <= 4.0625 * 1048576'
}

# Unmapping marks no page as referenced under these hints, and cached pages cause no miss.
test_cached_pages_of_a_mapping_advised_sequential_or_noreuse_are_learned() {
	local hint
	lab_disk cloud 128
	lab_file "$MNT/a" 8
	lab_file "$MNT/b" 8
	for hint in 'mapped.madvise(mmap.MADV_SEQUENTIAL)' 'os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_NOREUSE)'; do
		rm -rf "$HISTORY"
		cat >"$LAB/scan.py" <<-END
			import mmap, os, time
			with open("$MNT/b", "rb") as file:
			    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
			    for byte in range(0, 1 << 20, mmap.PAGESIZE): os.pread(file.fileno(), 1, byte)
			with open("$MNT/a", "rb") as file:
			    for byte in range(0, 8 << 20, 1 << 17): os.posix_fadvise(file.fileno(), byte, 1 << 17, os.POSIX_FADV_WILLNEED)
			    time.sleep(0.2)
			    with mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped:
			        $hint
			        mapped[:3 << 20]
		END
		learn "${PYTHON[@]}" "$LAB/scan.py"
		wait_until remembered '.programs[0].bytes | . >= 4 * 1048576 and . <= 4.0625 * 1048576'
		agent_stop
	done
}

reads_in_flight_exceed() {
	local reads
	read -r reads _ <"/sys/block/${DEV#/dev/}/inflight"
	((reads > $1))
}

test_a_replay_of_small_files_has_more_reads_in_flight_than_threads() {
	lab_disk cloud 128
	make_program a
	learn "${PYTHON[@]}" "$LAB/a.py"
	agent_stop
	# A model that was learned on a busy machine could allow too few reads in flight.
	agent history --history-dir "$HISTORY" --json | jq -r '.devices[].id' |
		while read -r id; do agent history --history-dir "$HISTORY" --forget "$id"; done
	boot
	ls -l "$MNT/a" >/dev/null
	lab_control hang
	start_gated "${PYTHON[@]}" "$LAB/a.py"
	# One read for each of the 8 threads, and the program's own, would make 9.
	wait_until reads_in_flight_exceed 12
	lab_control resume
	await_replay
	finish_gated
	assert_eq "$FETCHED" 0 "what the second start read itself"
}

test_scripts_and_users_have_lists_of_their_own_and_no_argument_is_stored() {
	lab_disk cloud 128
	make_program a
	make_program b
	learn "${PYTHON[@]}" "$LAB/a.py" --token first-secret
	"${PYTHON[@]}" "$LAB/b.py" >/dev/null
	wait_until remembered '.programs | length == 2'
	refute grep -rq -e secret -e 'a\.py' "$HISTORY"

	boot
	FILES=1 as_user daemon "${PYTHON[@]}" "$LAB/a.py" --token first-secret >/dev/null
	lab_evict "$MNT/a/00"
	start_gated "${PYTHON[@]}" "$LAB/b.py"
	await_replay
	assert_eq "$(lab_loaded_bytes "$MNT"/a/*)" 0 "what is cached of the other script's files"
	finish_gated
	assert_eq "$FETCHED" 0 "what it read itself"

	start_gated "${PYTHON[@]}" "$LAB/a.py" --token second-secret
	wait_until replays_ended 2
	finish_gated
	assert_eq "$FETCHED" 0 "what it read itself, under another token"
}

replays_ended() { (($(grep -c 'replay of .* ended' "$AGENT_LOG") == $1)); }

test_changed_replaced_missing_and_forbidden_files_are_skipped() {
	local stale
	lab_disk cloud 128
	make_program a
	learn as_user daemon "${PYTHON[@]}" "$LAB/a.py"
	stale=("$MNT"/a/{10,11,12} "$MNT/elsewhere")
	echo >>"$MNT/a/10"
	cp "$MNT/a/11" "$MNT/new" && mv "$MNT/new" "$MNT/a/11"
	chmod 600 "$MNT/a/12"
	mv "$MNT/a/13" "$MNT/elsewhere" && ln -s ../elsewhere "$MNT/a/13"
	rm "$MNT"/a/{14,15} && mkfifo "$MNT/a/15"
	boot
	start_gated as_user daemon "${PYTHON[@]}" "$LAB/a.py"
	await_replay 'it is complete.* 6 stale files'
	assert_eq "$(lab_loaded_bytes "${stale[@]}")" 0 "what is cached of the stale files"
	assert_eq "$(lab_loaded_bytes "$MNT"/a/9?)" $((10 * 8192)) "what is cached of ten others"
	finish_gated
	wait_until remembered '.programs[0] | .replays == 1 and .files == 97'
}

test_cold_starts_in_quick_succession_are_each_replayed() {
	local count
	lab_disk cloud 128
	make_program a
	learn "${PYTHON[@]}" "$LAB/a.py"
	for count in 1 2; do
		lab_fast umount "$MNT"
		lab_fast mount "$DEV" "$MNT"
		start_gated "${PYTHON[@]}" "$LAB/a.py"
		wait_until replays_ended "$count"
		finish_gated
		assert_eq "$FETCHED" 0 "what start $count read itself"
		wait_until remembered '.programs[0].replays == $count' --argjson count "$count"
	done
}

test_a_file_whose_path_now_leads_to_another_device_is_skipped() {
	lab_disk cloud 128
	make_program a
	learn "${PYTHON[@]}" "$LAB/a.py"
	boot
	mount --mkdir -t tmpfs tmpfs "$LAB/other"
	lab_defer "umount $LAB/other"
	cp --preserve=timestamps "$MNT/a/50" "$LAB/other/50"
	mount --bind "$LAB/other/50" "$MNT/a/50"
	lab_defer "umount $MNT/a/50"
	start_gated "${PYTHON[@]}" "$LAB/a.py"
	await_replay 'it is complete.* 1 stale files'
	finish_gated
}

test_a_warm_start_leaves_the_list_and_an_unused_one_is_learned_anew() {
	local before
	lab_disk cloud 128
	make_program a
	learn "${PYTHON[@]}" "$LAB/a.py"
	wait_until remembered '.programs | length == 1'
	before=$(cat "$HISTORY"/*.history | cksum)
	"${PYTHON[@]}" "$LAB/a.py" >/dev/null
	agent_stop
	refute_grep 'replay of' "$AGENT_LOG"
	assert remembered '.programs[0] | .files == 100 and .replays == 0'
	assert_eq "$(cksum <"$HISTORY/$(json "$LAB/remembered" '.programs[0].id').history")" "$before" "the list"

	boot
	start_gated env FILES=10 "${PYTHON[@]}" "$LAB/a.py"
	await_replay
	finish_gated
	(($(agent_skipped_runs) == 0)) || skip "the kernel skipped hooks, so the agent saw only part of the replay"
	agent_wait_log 'only 10% of its start was used, so it is learned anew'
	wait_until remembered '.programs[0].files == 10'
}

# Each call makes a new root at a new path. The scratch disk is its top layer, above this machine's.
in_new_container() {
	lab_cgroup
	lab_in_cgroup "$CGROUP" unshare --mount sh -ec 'mount -t tmpfs tmpfs "$1"; cd "$1"; mkdir upper work root
		mount -t overlay -o "lowerdir=$2:/,upperdir=upper,workdir=work" overlay root
		mount --bind /proc root/proc; mount --mkdir --bind "$3" "root$3"
		shift 3; FOLDER=/a exec chroot root "$@"' sh "$(mktemp -d -p "$LAB")" "$MNT" "$LAB" "$@"
}

test_a_list_carries_over_to_a_new_container_of_the_same_image() {
	[[ ! ${VM_GUEST:-} ]] || skip "a guest's root is made of several mounts, and so is no overlayfs layer"
	lab_disk cloud 128
	make_program a
	learn in_new_container "${PYTHON[@]}" "$LAB/a.py"
	wait_until remembered '.programs | length == 1'
	assert_status 0 agent warm --history-dir "$HISTORY" --cgroup "$CGROUP"
	assert_contains "$OUTPUT" "skipped, since it ran in a container"
	boot
	start_gated in_new_container "${PYTHON[@]}" "$LAB/a.py"
	await_replay
	assert_eq "$(lab_loaded_bytes "$MNT"/a/*)" "$START_BYTES" "what is cached"
	finish_gated
	wait_until remembered '.programs | length == 1 and .[0].used_percent == 100'
}

test_pages_that_a_start_copies_on_write_count_as_used() {
	lab_disk cloud 128
	lab_file "$MNT/a" 64
	cat >"$LAB/relocate.py" <<-END
		import mmap
		with open("$MNT/a", "rb") as file: mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
		mapped.madvise(mmap.MADV_RANDOM)
		for page in range(0, 12800, 128): mapped[page * mmap.PAGESIZE] = 1
	END
	learn "${PYTHON[@]}" "$LAB/relocate.py"
	wait_until remembered '.programs[0].bytes == 100 * $page' --argjson page "$(getconf PAGESIZE)"
}

# A service that was running before the agent. It reads 24 MiB once, and the last 4 again and again.
learn_hot_set() {
	local service
	lab_disk cloud 400 "${1:-ext4}"
	lab_file "$MNT/data" 256
	lab_cgroup service
	SERVICE_CGROUP=$CGROUP
	lab_in_cgroup "$CGROUP" workload --wait-for "$LAB/go" --advise random --size 128K --offset 100M --length 24M \
		"$MNT/data" --then --size 64K --offset 120M --length 4M --loop cached --bytes 16M --hold >"$LAB/done" &
	service=$!
	wait_until file_is "/proc/$service/comm" workload
	agent_start run --history-dir "$HISTORY" --set readahead=keep --set prefetch_scattered=off
	touch "$LAB/go"
	wait_until test -s "$LAB/done"
	agent_stop
	kill "$service"
	wait "$service"
	assert remembered '.programs[0] | .kind == "hot-set" and .cgroup == $cgroup' --arg cgroup "$CGROUP"
	HOT_BYTES=$(json "$LAB/remembered" '.programs[0].bytes')
	# A page that waits in a CPU's batch to be activated looks unused or cool, so a few are missed.
	assert_within $((HOT_BYTES + $(reclaimed "$MNT/data"))) $((24 << 20)) 2 "the hot set's size"
}

# fetched_by OPTION...: what a reader of that part of the data has to get from the disk.
fetched_by() {
	local before_bytes
	before_bytes=$(lab_read_bytes)
	workload --advise random --size 128K "$@" "$MNT/data" >/dev/null
	echo $(($(lab_read_bytes) - before_bytes))
}

test_a_hot_set_comes_back_hottest_first_within_the_services_limit() {
	learn_hot_set
	lab_memory 16 service
	boot
	lab_limited workload --pages 0 --hold "$MNT/data" >/dev/null &
	await_replay 'there is no memory to spare for the rest'
	agent_stop
	assert_le "$(lab_cached_bytes "$MNT/data")" $((16 << 20)) "what is cached"
	assert_ge "$(lab_memory_bytes)" $((8 << 20)) "what the service is charged"
	assert_le "$(fetched_by --offset 120M --length 4M)" $((512 << 10)) "what is missing of the hottest part"
}

test_a_hot_set_comes_back_whole_on_btrfs_with_a_small_readahead() {
	learn_hot_set btrfs
	lab_evict "$MNT/data"
	echo 128 >"$BDI/read_ahead_kb"
	assert_status 0 agent warm --history-dir "$HISTORY" --cgroup "$SERVICE_CGROUP"
	assert_ge "$(lab_loaded_bytes "$MNT/data")" "$HOT_BYTES" "what was read in"
}

# on_overlay COMMAND...: runs it with $MNT/lower and $MNT/upper merged at $LAB/merged.
on_overlay() {
	# shellcheck disable=SC2016 # the inner shell expands them
	unshare --mount sh -ec 'mount --mkdir -t overlay -o "lowerdir=$0/lower,upperdir=$0/upper,workdir=$0/work" none "$1"
		shift; exec "$@"' "$MNT" "$LAB/merged" "$@"
}

test_a_written_file_that_overlayfs_has_copied_up_is_replayed() {
	lab_disk cloud 128
	make_program lower
	sed -i 's/O_RDONLY/O_RDWR/' "$LAB/lower.py"
	mkdir "$MNT"/{upper,work}
	export FOLDER=$LAB/merged
	lab_fast on_overlay "${PYTHON[@]}" "$LAB/lower.py" >/dev/null
	learn on_overlay "${PYTHON[@]}" "$LAB/lower.py"
	boot
	start_gated on_overlay "${PYTHON[@]}" "$LAB/lower.py"
	await_replay
	assert_eq "$(lab_loaded_bytes "$MNT"/upper/*)" "$START_BYTES" "what is cached"
	finish_gated
}

test_warm_returns_once_a_hot_set_is_cached_and_shows_progress() {
	learn_hot_set
	lab_evict "$MNT/data"
	assert_status 0 agent warm --history-dir "$HISTORY" --cgroup /elsewhere
	assert_contains "$OUTPUT" "nothing is remembered"
	assert_eq "$(lab_cached_bytes "$MNT/data")" 0 "what is cached"
	assert_status 2 agent warm --history-dir "$HISTORY"

	lab_control speed 16
	assert_status 1 agent warm --history-dir "$HISTORY" --cgroup "$SERVICE_CGROUP" --duration 1ms
	assert_contains "$OUTPUT" "is not warm"
	assert_status 0 agent warm --history-dir "$HISTORY" --cgroup "${SERVICE_CGROUP%/*}"
	assert_ge "$(lab_loaded_bytes "$MNT/data")" "$HOT_BYTES" "what was read in"
	assert_grep 'workload: [0-9.]+ MiB of 2[34][0-9.]* MiB$' <(echo "$OUTPUT")
	assert_eq "$(<"$CGROUP_DIR/cgroup.procs")" "" "who is left in the cgroup"

	boot
	lab_control speed 8
	agent warm --history-dir "$HISTORY" --cgroup "$SERVICE_CGROUP" 2>"$LAB/warm.log" &
	wait_until grep -q . "$CGROUP_DIR/cgroup.procs"
	assert_status 0 agent pause
	assert_eq "$(<"$CGROUP_DIR/cgroup.procs")" "" "who is left in the cgroup after a pause"
	assert wait $!
	assert_grep 'the agent is paused' "$LAB/warm.log"
	assert_lt "$(lab_cached_bytes "$MNT/data")" "$HOT_BYTES" "what is cached"
}

test_a_replay_on_a_hung_disk_delays_neither_the_agents_end_nor_the_cgroups() {
	lab_disk cloud 128
	make_program a
	lab_cgroup
	learn "${PYTHON[@]}" "$LAB/a.py"
	boot
	lab_control speed 1
	start_gated lab_in_cgroup "$CGROUP" "${PYTHON[@]}" "$LAB/a.py"
	wait_until has_worker
	lab_control hang
	assert_grep "$CGROUP" "/proc/$WORKER/cgroup"
	agent_stop
	refute_grep "^$WORKER\$" "$CGROUP_DIR/cgroup.procs"
	lab_control resume
	wait_until lab_gone "$WORKER"
}

test_the_value_that_closed_mappings_need_is_in_force_when_the_agent_is_ready() {
	local tune=(--set readahead=auto)
	lab_disk cloud 1100
	lab_fast fallocate --length 1000M "$MNT/a"
	lab_memory 32
	echo 8192 >"$BDI/read_ahead_kb"
	boot "${tune[@]}" --set prefetch_history=off
	assert file_is "$BDI/read_ahead_kb" 8192
	boot "${tune[@]}"
	assert file_is "$BDI/read_ahead_kb" 512
	lab_limited workload --pattern random --method mmap --close --seconds 60 "$MNT/a" >/dev/null &
	wait_until remembered '.devices[0].mapped_window_bytes == 131072'
	kill $! && wait $!
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 8192

	# The same disk under another name, as after a reboot.
	umount "$MNT"
	DEV=$(losetup --find --show --direct-io=on "$DISK/disk")
	BDI=/sys/block/${DEV#/dev/}/bdi
	echo 2048 >"$BDI/read_ahead_kb"
	agent_start run --history-dir "$HISTORY"
	assert file_is "$BDI/read_ahead_kb" 128
	agent history --history-dir "$HISTORY" --forget all
	wait_until file_is "$BDI/read_ahead_kb" 2048
}

test_files_that_tree_prefetch_spared_a_first_start_are_learned_too() {
	lab_disk cloud 128
	mkdir "$MNT/tree"
	lab_fast split --bytes 8K --suffix-length 3 <(head -c 4800K /dev/zero) "$MNT/tree/"
	cat >"$LAB/walk.py" <<-END
		import os, time
		for entry in os.scandir("$MNT/tree"):
		    with open(entry, "rb") as file: file.read()
		    time.sleep(0.001)
	END
	lab_cgroup
	boot --set prefetch_trees=auto
	# Slow enough that the few files it waits for make a list worth having.
	lab_control speed 1
	lab_in_cgroup "$CGROUP" "${PYTHON[@]}" "$LAB/walk.py" &
	wait_until has_worker
	sleep 0.2
	lab_control speed 500
	wait $!
	# Each skipped hook can leave a file unlearned.
	local skipped
	skipped=$(agent_skipped_runs)
	((skipped <= 400)) || skip "the kernel skipped $skipped runs of hooks, enough to explain any list"
	wait_until remembered '.programs[0].files | . <= 600 and . >= 600 - $skipped' --argjson skipped "$skipped"
}
