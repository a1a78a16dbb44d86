# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Observing a command, and checking the findings about it.

# observe COMMAND...: reports on it. What the command printed goes to $LAB/truth.
observe() {
	agent_start report --json --duration 600
	"$@" >"$LAB/truth"
	agent_stop
}

# assert_kinds [KIND]...: exactly these findings, in any order.
assert_kinds() {
	assert_eq "$(jq -r '[.findings[].kind] | sort | join(" ")' "$AGENT_OUT")" "$*" \
		"the findings in $(jq -c '{files, devices, writers}' "$AGENT_OUT" | head -c 3000):"
}

# The same for random reads, whose own finding depends on how long a busy machine makes them wait.
assert_kinds_but_scattered() {
	assert_json "$AGENT_OUT" 'any(.files[]; .pattern == "random" and .wait_ns > 0)'
	assert_eq "$(jq -r '[.findings[].kind] - ["scattered-reads"] | sort | join(" ")' "$AGENT_OUT")" "$*"
}

# assert_says FIELD TEXT: of the costliest finding.
assert_says() { assert_contains "$(json "$AGENT_OUT" ".findings[0].$1")" "$2"; }

# assert_cause COMM CAUSE: of the process of that name that waited longest.
assert_cause() {
	assert_eq "$(jq -r --arg comm "$1" '[.processes[] | select(.comm == $comm)][0].cause' "$AGENT_OUT")" "$2"
}
