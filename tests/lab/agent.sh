# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Runs $PAGEPILOT with state and policy folders of its own, confined to the scratch disk.

STATE_DIR=$LAB/state
CONFIG_DIR=$LAB/policy.d
mkdir "$CONFIG_DIR"

# Sets AGENT_COMMAND. Each of the three options is added if the command has it and the caller
# gave none; a recording needs no device.
agent_command() {
	local help
	help=$("$PAGEPILOT" "$1" --help) || fail "$PAGEPILOT has no command '$1'"
	help=${help%%Examples:*}
	AGENT_COMMAND=("$PAGEPILOT" "$1")
	[[ $help != *--state-dir* || $* == *--state-dir* ]] || AGENT_COMMAND+=(--state-dir "$STATE_DIR")
	[[ $help != *--config-dir* || $* == *--config-dir* ]] || AGENT_COMMAND+=(--config-dir "$CONFIG_DIR")
	if [[ $help == *--device* && $* != *--device* && $* != *--input* ]]; then
		[[ ${DEV:-} || $1 != run ]] || fail "run needs a scratch disk: call lab_disk first"
		[[ -z ${DEV:-} ]] || AGENT_COMMAND+=(--device "$DEV")
	fi
	AGENT_COMMAND+=("${@:2}")
}

# agent COMMAND [ARGUMENT...]: in the foreground.
agent() {
	agent_command "$@"
	"${AGENT_COMMAND[@]}"
}

# agent_start COMMAND [ARGUMENT...]: in the background, returning once its probes are live.
# Sets AGENT_PID, AGENT_OUT (the file with its output) and AGENT_LOG (with its standard error).
# Tests wait for the lines of single changes, so `run` gets --verbose, unless AGENT_TERSE is set.
agent_start() {
	agent_command "$@"
	[[ $1 != run || ${AGENT_TERSE:-} ]] || AGENT_COMMAND+=(--verbose)
	AGENT_LOG=$(mktemp "$LAB/agent-$1.XXXXXX.log")
	AGENT_OUT=${AGENT_LOG%.log}.out
	env --default-signal "${AGENT_COMMAND[@]}" >"$AGENT_OUT" 2>"$AGENT_LOG" &
	AGENT_PID=$!
	agent_wait_log '^pagepilot: ready$' 60
}

agent_logged_or_ended() { grep -Eq -- "$1" "$AGENT_LOG" || lab_gone "$AGENT_PID"; }

# agent_wait_log REGEX [SECONDS]
agent_wait_log() {
	wait_until "${2:-20}" agent_logged_or_ended "$1"
	grep -Eq -- "$1" "$AGENT_LOG" || fail "the agent ended without logging '$1'"
}

# agent_wait [STATUS]: waits for it to end, with STATUS (default 0).
agent_wait() {
	local status=0
	wait_until 60 lab_gone "$AGENT_PID"
	wait "$AGENT_PID" || status=$?
	assert_eq "$status" "${1:-0}" "the agent's exit status"
}

# agent_stop [SIGNAL]: it must end cleanly on SIGNAL (default TERM). AGENT_OUT is then complete.
agent_stop() {
	kill "-${1:-TERM}" "$AGENT_PID" || fail "the agent had already ended"
	agent_wait 0
}

agent_kill() {
	kill -KILL "$AGENT_PID"
	agent_wait 137
}

agent_show_logs() {
	local log
	for log in "$LAB"/agent-*.log; do
		[[ -s $log ]] || continue
		echo "--- ${log##*/}"
		tail -n 40 "$log"
	done
}

# How often the kernel has skipped one of the agent's hooks, because a task was preempted inside it.
agent_skipped_runs() {
	cat "/proc/$AGENT_PID"/fdinfo/* 2>/dev/null | awk '$1 == "recursion_misses:" { n += $2 } END { print n + 0 }' || true
}
