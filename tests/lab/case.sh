#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# case.sh FILE FUNCTION SECONDS: runs one system test for tests/run.sh. Exit status: 0 passed,
# 77 skipped (the reason is the last line), else failed. The test runs in a subshell, so that this
# shell is there to clean up however it ends.

# shellcheck source=tests/lab/lab.sh
. "${BASH_SOURCE[0]%/*}/lab.sh"
cd "$ROOT" || exit

lab_command_failed() {
	[[ -e $LAB/.failed ]] || { echo "exit status $1: $2" && lab_backtrace; } >&2
}

# shellcheck source=/dev/null
. "$1" || exit
(
	set -eEuo pipefail
	shopt -s inherit_errexit
	trap 'lab_command_failed $? "$BASH_COMMAND"' ERR
	"$2"
) &
test_pid=$!
{
	sleep $(($3 * LAB_SLOWDOWN)) || exit
	# A test that waited for another to release the flush lock gets its time again.
	while [[ -e $LAB/.waiting ]] || rm "$LAB/.waited" 2>/dev/null; do
		sleep $(($3 * LAB_SLOWDOWN)) || exit
	done
	kill -ALRM $$
} &
timer_pid=$!
disown
status=0
trap 'echo "timed out after $(($3 * LAB_SLOWDOWN)) s"' ALRM
wait "$test_pid" || status=$?
trap '' ALRM
kill -KILL "$timer_pid" 2>/dev/null

if ((status != 0)) || [[ -e $LAB/.failed ]]; then
	agent_show_logs
	! lab_was_flushed || echo "the whole scratch disk was flushed: did something else sync, or reclaim memory?"
	exit 1
elif [[ -e $LAB/.skipped ]]; then
	cat "$LAB/.skipped"
	exit 77
fi
