#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# `make test-vm`. Runs the system tests on each kernel, and adds up the results.
set -uo pipefail
cd "${BASH_SOURCE[0]%/*}/../.." || exit

usage() {
	cat <<-END
		usage: tests/vm/suite.sh [OPTION]... [SERIES]...
		A test is named SERIES/GUEST/FILE:FUNCTION, where GUEST is main, mglru, systemd or reboot.
		  -j N        run N guests at a time (default: one for each CPU)
		  -t PATTERN  run only the tests whose names match this extended regular expression
		  -x PATTERN  leave these tests out
		  -l          list the names
	END
}

# These do not depend on the kernel, and an emulated processor would take long over them.
HOST_ONLY='^(unit|bench|check|demo|docs|image|includes|install|lab|options|replay|runner|simulate|top|vm):'
HOST_ONLY+='|^history_store:|prometheus|alert_rules'
# MGLRU changes what page flags say about use, and which pages reclaim takes.
RECLAIM='^(see|limits|swap_report):|memory|thrash|hot_set'

jobs=$(nproc) pattern=. exclude='^$' list=false
while getopts j:t:x:lh option; do
	case $option in
	j) jobs=$OPTARG ;;
	t) pattern=$OPTARG ;;
	x) exclude+="|$OPTARG" ;;
	l) list=true ;;
	h) usage && exit ;;
	*) usage >&2 && exit 2 ;;
	esac
done
shift $((OPTIND - 1))
[[ $jobs =~ ^[1-9][0-9]*$ ]] || { echo "tests/vm/suite.sh: -j needs a number above 0" >&2 && exit 2; }
(($#)) || set -- 6.1 6.12 trixie-backports sid

# tests_of SERIES GUEST: the names of the selected tests.
tests_of() {
	case $2 in
	main) tests/run.sh -l -x "$HOST_ONLY" ;;
	mglru) tests/run.sh -l -x "$HOST_ONLY" "$RECLAIM" ;;
	systemd) tests/run.sh -l -d tests/vm ;;
	reboot) echo reboot:second_start ;;
	esac | sed "s|^|$1/$2/|" | grep -E -- "$pattern" | grep -Ev -- "$exclude"
}

# boot SERIES GUEST NAME...: ends with the runner's tally, unless the guest fails.
boot() {
	local usual=on other=off options=(--kernel "$1" --timeout 14400)
	# Everything runs as Debian ships the kernel.
	[[ $1 != 6.1 ]] || usual=off other=on
	case $2 in
	main) tests/vm/run.sh "${options[@]}" --mglru "$usual" tests/run.sh -n "${@:3}" ;;
	mglru) tests/vm/run.sh "${options[@]}" --mglru "$other" tests/run.sh -n "${@:3}" ;;
	systemd) tests/vm/run.sh "${options[@]}" --mglru "$usual" --systemd tests/run.sh -d tests/vm -n "${@:3}" ;;
	reboot) tests/vm/reboot.sh --kernel "$1" --mglru "$usual" && echo "1 passed, 0 failed, 0 skipped" ;;
	esac
}

# run_guest SERIES GUEST NAME...: prints its lines under its name, and adds a line to $work/tallies.
# A guest that gives no tally is one failure.
run_guest() {
	local log=$work/$BASHPID.log names=("${@:3}") status=0
	local tally='^([0-9]+) passed, ([0-9]+) failed, ([0-9]+) skipped$'
	boot "$1" "$2" "${names[@]##*/}" 2>&1 | tee "$log" | sed --unbuffered "s|^|$1/$2: |" || status=$?
	if ((status <= 1)) && [[ $(tail -n 1 "$log") =~ $tally ]]; then
		echo "${BASH_REMATCH[*]:1}" >>"$work/tallies"
	else
		echo "$1/$2: FAIL the guest ended with status $status"
		echo 0 1 0 >>"$work/tallies"
	fi
}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# Each guest gets a process group, so that a signal can be passed on to all of its processes.
set -m
trap 'jobs -p | xargs -I{} kill -- -{}; wait; exit 130' HUP INT TERM
selected=0
# The long guests go first, or one would be left running by itself at the end.
for guest in main mglru systemd reboot; do
	for series; do
		mapfile -t names < <(tests_of "$series" "$guest")
		((${#names[@]})) || continue
		((selected += ${#names[@]}))
		if $list; then
			printf '%s\n' "${names[@]}"
			continue
		fi
		while (($(jobs -rp | wc -l) >= jobs)); do wait -n; done
		run_guest "$series" "$guest" "${names[@]}" </dev/null &
	done
done
((selected)) || { echo "tests/vm/suite.sh: no test matches '$pattern'" >&2 && exit 2; }
! $list || exit 0
wait
awk '{ passed += $1; failed += $2; skipped += $3 }
	END { print passed " passed, " failed " failed, " skipped " skipped"; exit failed > 0 }' "$work/tallies"
