# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# `record` against the real kernel, and what the readers make of its files.

readonly NOBODY=65534

# The binary is copied because the tree may be closed to other users.
as_nobody() {
	[[ -e $LAB/pagepilot ]] || cp "$PAGEPILOT" "$LAB/pagepilot"
	setpriv --reuid $NOBODY --regid $NOBODY --clear-groups "$LAB/pagepilot" "$@"
}

# lists RECORDING PATH: the recording, perhaps still growing, already names the file.
lists() {
	agent report --json --input "$1" >"$LAB/report" 2>"$LAB/warnings" &&
		json_true "$LAB/report" 'any(.files[]; .path == $p and .fetched_bytes > 0)' --arg p "$2"
}

# same_json FILTER A B [JQ_OPTION...]
same_json() { assert diff <(jq "${@:4}" "$1" "$2") <(jq "${@:4}" "$1" "$3"); }

test_replay_without_root_gives_the_report_and_trace_that_live_gave() {
	local name pids=() live=()
	lab_disk fast 128
	for name in forward shared scattered backward; do lab_file "$MNT/$name" 8; done
	for name in report trace; do
		agent_start "$name" --json --duration 600
		pids+=("$AGENT_PID") live+=("$AGENT_OUT")
	done
	SUDO_UID=$NOBODY SUDO_GID=$NOBODY agent_start record -o "$LAB/r"
	workload --size 64K "$MNT/forward" --then --streams 4 "$MNT/shared" \
		--then --pattern random --bytes 200K "$MNT/scattered" \
		--then --pattern reverse --bytes 200K "$MNT/backward" >/dev/null
	for AGENT_PID in "$AGENT_PID" "${pids[@]}"; do agent_stop; done
	assert_eq "$(stat -c %u:%a "$LAB/r")" $NOBODY:600 "the recording's owner and mode"

	as_nobody report --json --input "$LAB/r" >"$LAB/report" 2>"$LAB/warnings"
	as_nobody trace --json --input "$LAB/r" >"$LAB/trace" 2>>"$LAB/warnings"
	assert_eq "$(<"$LAB/warnings")" "" "the warnings"
	assert_json "$LAB/report" '[.files[].pattern] | sort == ["interleaved", "random", "reverse", "sequential"]'
	assert_gt "$(wc -l <"$LAB/trace")" 200 "the number of windows"
	# Each of the three had its own probes, and so its own clock readings and ids. A marker's page
	# can also arrive between their looks, so that it is a wait for one and not for the next.
	local untimed='with_entries(select(.key | test("_ns$|_per_s$|^id$|file_id") | not))'
	same_json "(.files | sort_by(.path)[] | $untimed | del(.waits)), ([.findings[].kind] | sort), .lost_events" \
		"${live[0]}" "$LAB/report"
	assert_within "$(json "$LAB/report" '[.files[].waits] | add')" "$(json "${live[0]}" '[.files[].waits] | add')" 10 "the waits"
	same_json "$untimed | if .async then del(.waited) else . end" "${live[1]}" "$LAB/trace"
	assert cmp "$LAB/report" <(as_nobody report --json --input "$LAB/r")
}

test_a_killed_recording_is_read_up_to_the_cut_with_a_warning() {
	lab_disk fast 64
	lab_file "$MNT/a" 4
	agent_start record -o "$LAB/r"
	workload "$MNT/a" >/dev/null
	wait_until lists "$LAB/r" "$MNT/a"
	agent_kill
	assert lists "$LAB/r" "$MNT/a"
	assert_grep 'cut short' "$LAB/warnings"
}

# timeout(1), for one, signals its command twice.
test_a_second_signal_does_not_cut_the_recording() {
	local signal
	lab_disk fast 64
	agent_start record -o "$LAB/r"
	for signal in STOP INT TERM CONT; do kill -$signal "$AGENT_PID"; done
	agent_wait 0
	agent report --input "$LAB/r" >/dev/null 2>"$LAB/warnings"
	refute_grep . "$LAB/warnings"
}

test_a_hangup_ends_the_recording_except_under_nohup() {
	lab_disk fast 64
	lab_file "$MNT/a" 4
	agent_start record -o "$LAB/r"
	agent_stop HUP

	printf '#!/bin/sh\nexec nohup "%s" "$@" </dev/null\n' "$PAGEPILOT" >"$LAB/detached"
	chmod +x "$LAB/detached"
	PAGEPILOT=$LAB/detached agent_start record -o "$LAB/r"
	kill -HUP "$AGENT_PID"
	workload "$MNT/a" >/dev/null
	wait_until lists "$LAB/r" "$MNT/a"
	assert_grep 'cut short' "$LAB/warnings"
	agent_stop
}

test_a_full_disk_ends_the_recording_and_keeps_what_was_written() {
	lab_disk fast 64
	lab_file "$MNT/a" 16
	mkdir "$LAB/small"
	mount -t tmpfs -o size=64k tmpfs "$LAB/small"
	lab_defer "umount $LAB/small"
	agent_start record -o "$LAB/small/r"
	workload --loop evict "$MNT/a" >/dev/null &
	agent_wait 1
	assert_grep 'No space left on device.*cut short' "$AGENT_LOG"
	assert lists "$LAB/small/r" "$MNT/a"
	assert_grep 'cut short' "$LAB/warnings"
}

test_an_old_file_is_replaced_only_once_the_probes_are_live() {
	lab_disk fast 64
	mkdir -m 777 "$LAB/open"
	seq 100000 | tee "$LAB/before" >"$LAB/open/old"
	chmod 666 "$LAB/open/old"
	assert_status 1 as_nobody record -o "$LAB/open/old" --device "$DEV"
	assert cmp "$LAB/before" "$LAB/open/old"
	assert_status 1 as_nobody record -o "$LAB/open/new" --device "$DEV"
	refute test -e "$LAB/open/new"

	SUDO_UID=$NOBODY SUDO_GID=$NOBODY agent record -o "$LAB/open/old" --duration 0.1
	assert_eq "$(stat -c %u:%a "$LAB/open/old")" 0:666 "the old file's owner and mode"
	assert_status 0 agent report --input "$LAB/open/old"
}

test_a_new_recording_is_private_whatever_the_umask() {
	lab_disk fast 64
	umask 0
	unset SUDO_UID SUDO_GID
	agent record -o "$LAB/r" --duration 0.1
	assert_eq "$(stat -c %u:%a "$LAB/r")" 0:600 "the recording's owner and mode"
}

test_with_standard_error_closed_the_log_stays_out_of_the_recording() {
	lab_disk fast 64
	agent_command record -o "$LAB/r" --duration 0.1
	"${AGENT_COMMAND[@]}" 2>&-
	assert_status 0 agent report --input "$LAB/r"
}

test_a_recording_can_go_through_a_pipe() {
	lab_disk fast 64
	agent record -o - --duration 0.1 | cat >"$LAB/r"
	agent report --json --input <(cat "$LAB/r") >"$LAB/report" 2>"$LAB/warnings"
	refute_grep . "$LAB/warnings"
	assert_json "$LAB/report" '.elapsed_ns >= 1e8'
}

test_record_refuses_a_disk_a_missing_folder_and_no_output() {
	lab_disk fast 64
	assert_status 2 agent record -o "$DEV" --duration 0.1
	assert_contains "$OUTPUT" "it is a disk"
	assert_status 1 agent record -o "$LAB/none/r" --duration 0.1
	assert_contains "$OUTPUT" "No such file or directory"
	assert_status 2 agent record --duration 0.1
	assert_contains "$OUTPUT" "-o FILE"
}

# peak_kib COMMAND...
peak_kib() { /usr/bin/time -f %M -o "$LAB/peak" "$@" >/dev/null && cat "$LAB/peak"; }

# The longer recording holds 20,000 more windows, or about 4 MiB of events.
test_memory_does_not_grow_with_the_length_of_a_recording() {
	local command mib
	local -A peak
	require /usr/bin/time
	! grep -qa __asan_init "$PAGEPILOT" || skip "AddressSanitizer keeps freed memory"
	lab_disk fast 64
	lab_file "$MNT/a" 4
	echo 16 >"$BDI/read_ahead_kb"
	for mib in 128 448; do
		agent_start record -o "$LAB/r"
		workload --loop evict --bytes ${mib}M "$MNT/a" >/dev/null
		peak[record $mib]=$(awk '/^RssAnon/ { print $2 }' "/proc/$AGENT_PID/status")
		agent_stop
		for command in report trace simulate; do
			peak[$command $mib]=$(peak_kib "$PAGEPILOT" $command --input "$LAB/r")
		done
	done
	for command in record report trace simulate; do
		assert_le "${peak[$command 448]}" $((${peak[$command 128]} + 1536)) "$command's KiB"
	done
}
