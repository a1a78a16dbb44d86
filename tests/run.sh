#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# Runs the unit and system tests that are already built; see docs/testing.md.
set -uo pipefail

usage() {
	cat <<-END
		usage: tests/run.sh [OPTION]... [PATTERN]...
		Runs the tests whose names match an extended regular expression. A system test is named
		FILE:FUNCTION (lab:test_...), a unit test program unit:FOLDER/NAME.
		  -j N        run N files at a time (default 1)
		  -n          each PATTERN is a whole name, which is much faster for a long list
		  -x PATTERN  leave these tests out
		  -d FOLDER   take system tests from here instead of tests/system, and no unit tests
		  -b COMMAND  run this beside the tests, when a CPU is idle, and count it as one
		  -l          list the names
		  -v          show the output of tests that pass too
	END
}

readonly DEFAULT_TIMEOUT_S=120 SKIPPED=77
jobs=1 exclude='^$' folder=tests/system by_name=false list=false verbose=false beside=
cd "${BASH_SOURCE[0]%/*}/.." || exit
mapfile -t units < <(find tests/unit -name '*_test.c' | sort)
while getopts j:nx:d:b:lvh option; do
	case $option in
	j) jobs=$OPTARG ;;
	n) by_name=true ;;
	x) exclude+="|$OPTARG" ;;
	d) folder=$OPTARG units=() ;;
	b) beside=$OPTARG ;;
	l) list=true ;;
	v) verbose=true ;;
	h) usage && exit ;;
	*) usage >&2 && exit 2 ;;
	esac
done
shift $((OPTIND - 1))
[[ $jobs =~ ^[1-9][0-9]*$ ]] || { echo "tests/run.sh: -j needs a number above 0" >&2 && exit 2; }
pattern=$(IFS='|' && echo "${*:-.}")

declare -A named=()
for name; do [[ -z $name ]] || named[$name]=yes; done

selected() {
	if $by_name; then [[ ${named[$1]:-} ]]; else [[ $1 =~ $pattern ]]; fi && [[ ! $1 =~ $exclude ]]
}

# marker FILE NAME: true if the file has a line "# lab: NAME [VALUE]"; prints the value.
marker() { sed -n "s/^# lab: $2\\b *//p" "$1" | grep ''; }

# report RESULT NAME START_US [DETAIL]: one write, so that parallel files do not mix their lines.
report() {
	local elapsed_ms=$(((${EPOCHREALTIME/[.,]/} - $3) / 1000)) text
	printf -v text '%-4s %4d.%d s  %s' "$1" $((elapsed_ms / 1000)) $((elapsed_ms % 1000 / 100)) "$2"
	[[ -z ${4:-} ]] || text+=$'\n'"             ${4//$'\n'/$'\n'             }"
	cat <<<"$text"
}

# count RESULT NAME [TIMES]
count() {
	local i
	for ((i = 0; i < ${3:-1}; i++)); do echo "$1 $2"; done >>"$work/results"
}

run_unit() {
	local name=unit:$1 start_us=${EPOCHREALTIME/[.,]/} status=0 output passed failed skipped
	output=$(CMOCKA_MESSAGE_OUTPUT=stdout timeout $((DEFAULT_TIMEOUT_S * ${LAB_SLOWDOWN:-1})) \
		"${BUILD:-build}/unit/$1_test" 2>&1 </dev/null) || status=$?
	# cmocka names failed and skipped cases again in its summary.
	cases() { grep -E "^\[ +$1 +\] [^ ]+\$" <<<"$output" | sort -u | wc -l; }
	passed=$(grep -c '^\[ *OK \]' <<<"$output") failed=$(cases FAILED) skipped=$(cases SKIPPED)
	# A crash or a leak fails no case.
	((failed > 0 || (status == 0 && passed + skipped > 0))) || failed=1
	count ok "$name" "$passed"
	count FAIL "$name" "$failed"
	count skip "$name" "$skipped"
	if ((failed > 0)); then
		report FAIL "$name" "$start_us" "$(grep -Ev '^\[ *(RUN|OK) ' <<<"$output" | tail -n 80)"
	else
		report ok "$name ($passed cases)" "$start_us"
	fi
}

# run_system FILE FUNCTION...
run_system() {
	local file=$1 log=$work/$BASHPID.log isolate=() function name start_us timeout_s result detail
	timeout_s=$(marker "$file" timeout) || timeout_s=$DEFAULT_TIMEOUT_S
	# Mounts of its own cannot outlive a test, or be pinned by another test's namespace.
	if ! marker "$file" shared-mounts >/dev/null && unshare --mount true 2>/dev/null; then
		isolate=(unshare --mount)
	fi
	trap 'kill "$!" 2>/dev/null; wait; exit' TERM HUP
	for function in "${@:2}"; do
		name=$(topic "$file"):$function start_us=${EPOCHREALTIME/[.,]/} detail=
		setsid env --default-signal "${isolate[@]}" bash "$PWD/tests/lab/case.sh" \
			"$(realpath "$file")" "$function" "$timeout_s" >"$log" 2>&1 </dev/null &
		wait $!
		case $? in
		0) result=ok ;;
		"$SKIPPED") result=skip detail=$(tail -n 1 "$log") ;;
		*) result=FAIL detail=$(tail -n 200 "$log") ;;
		esac
		! $verbose || detail=$(<"$log")
		count "$result" "$name"
		report "$result" "$name" "$start_us" "$detail"
	done
}

run_beside() {
	local start_us=${EPOCHREALTIME/[.,]/} result=ok detail=
	setsid env --default-signal chrt --idle 0 sh -c "$beside" >"$work/beside.log" 2>&1 </dev/null &
	trap 'kill -- "-$!"; exit' TERM HUP
	wait $! || result=FAIL detail=$(tail -n 200 "$work/beside.log")
	count "$result" "$beside"
	report "$result" "$beside" "$start_us" "$detail"
}

topic() {
	local name=${1##*/}
	echo "${name%_test.*}"
}

# Each entry of these queues is a command line of plain words.
shared=() late=() alone=()
for file in "${units[@]}"; do
	name=${file#tests/unit/} name=${name%_test.c}
	if [[ ! -e $file ]] || ! selected "unit:$name"; then continue; fi
	! $list || echo "unit:$name"
	shared+=("run_unit $name")
done
for file in "$folder"/*_test.sh; do
	[[ -e $file ]] || continue
	name=$(topic "$file") functions=
	while read -r function; do
		selected "$name:$function" || continue
		! $list || echo "$name:$function"
		functions+=" $function"
	done < <(sed -nE 's/^(test_[A-Za-z0-9_]+) *\(\).*/\1/p' "$file")
	if [[ -z $functions ]]; then
		continue
	elif marker "$file" alone >/dev/null; then
		alone+=("run_system $file$functions")
	elif marker "$file" late >/dev/null; then
		late+=("run_system $file$functions")
	elif marker "$file" timeout >/dev/null; then
		# Long files go first, or one would be left running by itself at the end.
		shared=("run_system $file$functions" "${shared[@]}")
	else
		shared+=("run_system $file$functions")
	fi
done
((${#shared[@]} + ${#late[@]} + ${#alone[@]} > 0)) || { echo "tests/run.sh: no test matches '$pattern'" >&2 && exit 2; }
! $list || exit 0

wait_for_fewer_than() { while (($(jobs -rp | grep -cvx "$beside_pid") >= $1)); do wait -n; done; }

# run_queue WIDTH ENTRY...
run_queue() {
	local entry words
	for entry in "${@:2}"; do
		wait_for_fewer_than "$1"
		read -ra words <<<"$entry"
		"${words[@]}" &
	done
	wait_for_fewer_than 1
}

work=$(mktemp -d -t pagepilot-tests.XXXXXX)
: >"$work/results"
trap 'rm -rf "$work"' EXIT
trap 'jobs -p | xargs -r kill; wait; exit 130' HUP INT TERM
beside_pid=0
if [[ $beside ]]; then
	run_beside &
	beside_pid=$!
fi
run_queue "$jobs" "${shared[@]}"
run_queue "$jobs" "${late[@]}"
wait
run_queue 1 "${alone[@]}"

total() { grep -c "^$1 " "$work/results"; }
echo
grep '^FAIL ' "$work/results" | sort -u
echo "$(total ok) passed, $(total FAIL) failed, $(total skip) skipped"
(($(total FAIL) == 0))
