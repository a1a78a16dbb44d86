# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Options in the forms that people type them.

readonly RECORDING=tests/recordings/sequential.rec

test_times_and_sizes_take_their_usual_units() {
	local replay=(top --batch --input "$RECORDING")
	agent "${replay[@]}" --duration 0.3 --interval 0.1 >"$LAB/seconds"
	agent "${replay[@]}" --duration 0.005m --interval 100ms >"$LAB/units"
	assert cmp "$LAB/seconds" "$LAB/units"
	assert_status 2 agent "${replay[@]}" --duration 1h30
	assert_contains "$OUTPUT" "such as 90s, 5m or 1h30m, not '1h30'"
	agent simulate --input "$RECORDING" --memory 64M >"$LAB/M"
	agent simulate --input "$RECORDING" --memory 64Mi >"$LAB/Mi"
	assert cmp "$LAB/M" "$LAB/Mi"
}

test_every_command_reads_a_recording_from_standard_input() {
	local command words form
	for command in report trace "top --batch" "run --dry-run" simulate; do
		read -ra words <<<"$command"
		agent "${words[@]}" --input "$RECORDING" &>"$LAB/file"
		agent "${words[@]}" --input - <"$RECORDING" &>"$LAB/redirected"
		agent "${words[@]}" --input - < <(cat "$RECORDING") &>"$LAB/piped"
		agent "${words[@]}" --input <(cat "$RECORDING") &>"$LAB/named"
		for form in redirected piped named; do assert cmp "$LAB/file" "$LAB/$form"; done
		assert_status 1 agent "${words[@]}" --input - < <(yes)
		assert_contains "$OUTPUT" 'not a pagepilot recording'
	done
}

test_a_pipe_of_another_user_is_read_too() {
	install "$PAGEPILOT" "$LAB/pagepilot"
	agent report --input "$RECORDING" >"$LAB/file"
	TMPDIR=/tmp setpriv --reuid nobody --regid nogroup --clear-groups \
		"$LAB/pagepilot" report --input - < <(cat "$RECORDING") >"$LAB/piped"
	assert cmp "$LAB/file" "$LAB/piped"
}

test_top_takes_keys_from_the_terminal_while_a_recording_is_piped_in() {
	local tmux=(tmux -S "$LAB/tmux" -f /dev/null)
	require tmux
	lab_defer "tmux -S $LAB/tmux kill-server"
	"${tmux[@]}" new-session -d -x 150 "$PAGEPILOT top --input - 2>$LAB/refusal
		cat $RECORDING | $PAGEPILOT top --input -; echo \$? >$LAB/status"
	wait_until sh -c '"$@" capture-pane -p | grep big.dat' - "${tmux[@]}"
	assert_grep 'pipe or redirect a recording' "$LAB/refusal"
	refute test -e "$LAB/status"
	"${tmux[@]}" send-keys q
	wait_until file_is "$LAB/status" 0
}

test_metrics_without_a_host_are_served_on_every_address() {
	local port
	require curl
	lab_device fast 16
	agent_start run --metrics :0
	assert_grep 'metrics at http://(\[::\]|0\.0\.0\.0):' "$AGENT_LOG"
	port=$(sed -n 's|.*metrics at .*:\([0-9]*\)/metrics|\1|p' "$AGENT_LOG")
	curl --silent --fail --noproxy '*' "http://127.0.0.1:$port/metrics" >"$LAB/page"
	assert_grep '^pagepilot_' "$LAB/page"
	assert_status 1 agent run --duration 1 --metrics "*:$port" --state-dir "$LAB/second"
	assert_contains "$OUTPUT" 'Address already in use'
}

test_json_and_metrics_hold_no_raw_controls_and_json_gives_the_name_back() {
	local name=$'a\x7f\xc2\x9b\xe2\x80\xae\xe2\x80\x8f\xe2\x81\xa6\xc3\xa9' view
	require curl
	lab_disk fast 32
	lab_file "$MNT/$name" 4
	lab_cgroup "$name"
	agent_start record -o "$LAB/recording"
	lab_in_cgroup "$CGROUP" workload "$MNT/$name" >/dev/null
	agent_stop
	for view in report trace; do agent "$view" --json --input "$LAB/recording" >"$LAB/$view"; done
	agent_start run --dry-run --metrics 127.0.0.1:0
	lab_in_cgroup "$CGROUP" workload --evict "$MNT/$name" >/dev/null
	wait_until status_names "$CGROUP"
	curl --silent --fail --noproxy '*' "$(sed -n 's/.*metrics at //p' "$AGENT_LOG")" >"$LAB/metrics"
	for view in report trace status metrics; do
		LC_ALL=C refute_grep $'[\x7f\xc2\xe2]' "$LAB/$view"
		assert_grep $'\xc3\xa9' "$LAB/$view"
	done
	assert_json "$LAB/report" '.files[0].path == $p' --arg p "$MNT/$name"
	assert_json "$LAB/trace" '.path == $p' --arg p "$MNT/$name"
}

status_names() {
	agent status --json >"$LAB/status"
	json_true "$LAB/status" 'any(.cgroups[]; .path == $c)' --arg c "$1"
}
