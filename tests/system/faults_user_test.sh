# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# What an unprivileged user can and cannot make the agent do. Write-behind's guards are tested with it.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

# The user may be unable to reach the build folder.
lend_programs() { install -m 755 "$BUILD"/lab/{turncoat,workload,crowd} "$PAGEPILOT" "$LAB"; }

public_file() {
	lab_disk cloud 64
	chmod 755 "$MNT"
	lab_file "$MNT/a" 32
	chmod 644 "$MNT/a"
	lend_programs
}

# is_never_opened OTHER: the user puts it, by O_PATH, where the worker is about to look for $MNT/a.
is_never_opened() {
	require inotifywait
	stall_at reopen
	stallable_start
	"${AS_NOBODY[@]}" "$LAB/turncoat" backward "$MNT/a" path "$1" >"$LAB/swapped" &
	READER=$!
	await_stall reopen
	inotifywait --monitor --event open --event access --event attrib --format %e "$1" >"$LAB/seen" 2>"$LAB/watching" &
	wait_until grep -q established "$LAB/watching"
	kill -USR1 "$READER"
	wait_until test -s "$LAB/swapped"
	assert lab_running "$WORKER"
	release reopen
	wait_until lab_gone "$WORKER"
	# Events come in order, so once this one is there any earlier one is too.
	chmod 400 "$1"
	wait_until test -s "$LAB/seen"
	assert_eq "$(<"$LAB/seen")" ATTRIB "what happened to $1"
	agent_wait_log "prefetch of $MNT/a: on kept"
	agent status --json >"$LAB/status"
	refute_grep "$1" "$LAB/status"
}

test_a_forbidden_file_with_the_same_inode_number_is_not_opened() {
	local secret
	lab_disk fast 64
	secret=$MNT/secret
	chmod 755 "$MNT"
	lab_file "$secret" 32
	chmod 600 "$secret"
	public_file
	assert_eq "$(stat -c %i "$secret")" "$(stat -c %i "$MNT/a")" "the inode numbers"
	refute "${AS_NOBODY[@]}" test -r "$secret"
	is_never_opened "$secret"
	assert_eq "$(lab_cached_bytes "$secret")" 0
}

test_a_fifo_in_a_descriptors_place_is_not_opened() {
	public_file
	mkfifo -m 600 "$MNT/fifo"
	is_never_opened "$MNT/fifo"
}

test_a_device_in_a_descriptors_place_is_not_opened() {
	public_file
	mknod -m 600 "$MNT/device" b "$(stat -c %Hr "$DEV")" "$(stat -c %Lr "$DEV")"
	is_never_opened "$MNT/device"
}

test_a_path_swapped_for_a_link_changes_nothing() {
	public_file
	lab_file "$MNT/secret" 16
	chmod 600 "$MNT/secret"
	stall_at reopen
	stallable_start
	"${AS_NOBODY[@]}" "$LAB/workload" --pattern reverse --rate 1M "$MNT/a" >/dev/null &
	await_stall reopen
	ln -sf secret "$MNT/a"
	release reopen
	agent_wait_log "prefetch of $MNT/a: on kept"
	assert_eq "$(lab_cached_bytes "$MNT/secret")" 0
}

test_a_workers_file_and_the_agents_state_are_closed_to_the_workers_own_user() {
	local fd
	public_file
	chmod 600 "$MNT/a"
	agent_start run
	workload --pattern reverse --rate 1M --loop evict "$MNT/a" >/dev/null &
	agent_wait_log "prefetch of $MNT/a: on kept"
	WORKER=$(pgrep --newest --parent "$AGENT_PID" --exact pagepilot-fetch)
	assert_grep '^Uid:.65534' "/proc/$WORKER/status"
	assert_le "$(<"/proc/$WORKER/oom_score_adj")" "$(<"/proc/$AGENT_PID/oom_score_adj")" "the worker's OOM score"
	fd=$(descriptor_of "$WORKER" "$MNT/a")
	assert_status 1 "${AS_NOBODY[@]}" env LC_ALL=C readlink -v "/proc/$WORKER/fd/$fd"
	assert_contains "$OUTPUT" "Permission denied"
	refute_grep "$MNT" "/proc/$WORKER/cmdline"
	refute "${AS_NOBODY[@]}" test -r "$STATE_DIR/journal.json"
	assert_status 1 "${AS_NOBODY[@]}" "$LAB/pagepilot" restore --state-dir "$STATE_DIR"
	assert_contains "$OUTPUT" "Permission denied"
}

test_a_flood_of_files_with_long_paths_is_counted_and_takes_bounded_memory() {
	local deep
	LAB_INODES=24000 lab_disk fast 128
	lend_programs
	chmod 755 "$MNT"
	deep=$MNT$(printf '/%0250d' {1..15})
	(umask 022 && mkdir -p "$deep" && crowd make "$deep" 18000 0)
	agent_start run --metrics 127.0.0.1:0
	floods_the_table() {
		"${AS_NOBODY[@]}" "$LAB/crowd" files "$deep" 18000 9000
		status_is '.forgotten_files > 0'
	}
	wait_until 60 floods_the_table
	assert_ge "$(metric forgotten_files_total)" "$(json "$LAB/status" .forgotten_files)"
	assert_memory_is_bounded
}

test_the_check_before_opening_lets_an_overlay_file_through() {
	public_file
	mkdir "$MNT"/{lower,upper,work} "$LAB/merged"
	mv "$MNT/a" "$MNT/lower"
	lab_defer "umount $LAB/merged"
	mount -t overlay -o "lowerdir=$MNT/lower,upperdir=$MNT/upper,workdir=$MNT/work" none "$LAB/merged"
	agent_start run
	workload --pattern reverse --rate 1M --loop evict "$LAB/merged/a" >/dev/null &
	agent_wait_log "prefetch of .*/a: on kept"
}
