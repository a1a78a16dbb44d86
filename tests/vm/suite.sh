#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# suite.sh [SERIES]...: `make test-vm`. Runs the system tests on each kernel, and adds up the results.
set -uo pipefail
cd "${BASH_SOURCE[0]%/*}/../.." || exit

# These do not depend on the kernel, and an emulated processor would take long over them.
HOST_ONLY='^(unit|bench|check|demo|image|install|lab|options|replay|runner|simulate|top|vm):|prometheus|alert_rules'
# MGLRU changes what page flags say about use, and which pages reclaim takes.
RECLAIM='^(see|limits|swap_report):|memory|thrash'

passed=0 failed=0 skipped=0
log=$(mktemp)
trap 'rm -f "$log"' EXIT

# in_guest RUN_OPTION... tests/run.sh ARGUMENT...: a guest that gives no tally is one failure.
in_guest() {
	local status=0 tally='^([0-9]+) passed, ([0-9]+) failed, ([0-9]+) skipped$'
	echo "== $*"
	tests/vm/run.sh --timeout 14400 "$@" | tee "$log" || status=$?
	if ((status <= 1)) && [[ $(tail -n 1 "$log") =~ $tally ]]; then
		((passed += BASH_REMATCH[1], failed += BASH_REMATCH[2], skipped += BASH_REMATCH[3]))
	else
		((failed++))
	fi
}

(($#)) || set -- 6.1 6.12 trixie-backports sid
for series; do
	# Everything runs as Debian ships the kernel.
	usual=on other=off
	[[ $series != 6.1 ]] || usual=off other=on
	in_guest --kernel "$series" --mglru "$usual" tests/run.sh -x "$HOST_ONLY"
	in_guest --kernel "$series" --mglru "$other" tests/run.sh -x "$HOST_ONLY" "$RECLAIM"
	in_guest --kernel "$series" --mglru "$usual" --systemd tests/run.sh -d tests/vm
	echo "== reboot on $series"
	if tests/vm/reboot.sh --kernel "$series" --mglru "$usual"; then ((++passed)); else ((++failed)); fi
done
echo "== all guests"
echo "$passed passed, $failed failed, $skipped skipped"
((failed == 0))
