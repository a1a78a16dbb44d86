# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Two agents on one machine, the health probes, and a state directory as a container has it.

# shellcheck source=tests/lab/faults.sh
. "$ROOT/tests/lab/faults.sh"

# standby_start [OPTION...]: as agent_start, for an agent that must wait for another.
standby_start() {
	AGENT_LOG=$(mktemp "$LAB/agent-standby.XXXXXX.log")
	agent_command run --wait-for-lock "$@"
	env --default-signal "${AGENT_COMMAND[@]}" 2>"$AGENT_LOG" &
	AGENT_PID=$!
	agent_wait_log 'standing by'
}

address() { sed -n 's|.*metrics at http://\(.*\)/metrics|\1|p' "$AGENT_LOG" | tail -n 1; }
get() { curl --silent --noproxy '*' --max-time "${2:-20}" --write-out '%{http_code}' "http://$(address)/$1"; }
answers() { [[ $(get "$1") == "$2"$'\n'"$3" ]]; }

test_a_standby_is_ready_and_takes_over_with_the_latest_policy() {
	local old
	lab_disk fast 64
	device_policy 1M
	agent_start run --metrics 127.0.0.1:0
	old=$AGENT_PID
	wait_until file_is "$BDI/read_ahead_kb" 1024
	assert answers healthz ok 200
	assert answers readyz ok 200

	# This one finds its port in use too, as on the host's network.
	standby_start --metrics "$(address)"
	agent_stop
	standby_start --metrics 127.0.0.1:0
	assert_grep "pid $old. has the state directory" "$AGENT_LOG"
	assert answers healthz standby 200
	assert answers readyz standby 200
	assert_contains "$(get metrics)" 'pagepilot_standby 1'
	assert_status 0 agent status

	device_policy 2M
	kill -KILL "$old"
	agent_wait_log '1024 -> 128: restored'
	agent_wait_log '^pagepilot: ready$' 60
	wait_until file_is "$BDI/read_ahead_kb" 2048
	assert answers readyz ok 200
	kill -STOP "$AGENT_PID"
	assert_status 28 get healthz 0.2
	kill -CONT "$AGENT_PID"
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 128
	refute_grep 'will be lost' "$AGENT_LOG"
}

test_agents_with_different_state_directories_do_not_share_a_device() {
	local old other
	lab_device fast 8
	other=$DEV
	lab_disk fast 64
	device_policy 1M
	agent_start run
	old=$AGENT_PID
	wait_until file_is "$BDI/read_ahead_kb" 1024
	STATE_DIR=$LAB/second
	device_policy 2M
	assert_status 1 agent run --device "$other" --device "$DEV" --duration 5
	assert_contains "$OUTPUT" "(pid $old) is already running on the same devices"
	assert_eq "$(grep -c -e '->' <<<"$OUTPUT")" 0 "the changes of the refused agent"
	assert_status 0 agent run --device "$other" --duration 0.01
	assert_status 0 agent run --dry-run --duration 0.01

	standby_start
	assert file_is "$BDI/read_ahead_kb" 1024
	kill -TERM "$old"
	wait_until 60 file_is "$BDI/read_ahead_kb" 2048
	agent_stop
	assert file_is "$BDI/read_ahead_kb" 128
}

test_a_private_state_directory_is_warned_of_and_a_full_one_is_not_ready() {
	lab_disk fast 64
	mount --mkdir -t tmpfs -o size=64K,mode=700 none "$LAB/run"
	lab_defer "umount --lazy $LAB/run"
	STATE_DIR=$LAB/run/pagepilot
	agent_start run --metrics 127.0.0.1:0
	assert_grep "state directory $STATE_DIR will be lost with this container" "$AGENT_LOG"
	refute dd if=/dev/zero of="$LAB/run/filler" status=none 2>/dev/null
	device_policy 1M
	kill -HUP "$AGENT_PID"
	wait_until answers readyz 'The undo journal cannot be written.' 503
	assert answers healthz ok 200
	rm "$LAB/run/filler"
	wait_until answers readyz ok 200
	agent_stop
}
