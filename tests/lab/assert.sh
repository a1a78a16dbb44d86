# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Assertions. WHAT is an optional name for the value, shown on failure.

lab_backtrace() {
	local i
	for ((i = 1; i < ${#FUNCNAME[@]} - 1; i++)); do
		[[ ${BASH_SOURCE[i + 1]} == "$ROOT"/tests/lab/* ]] ||
			echo "  at ${BASH_SOURCE[i + 1]#"$ROOT"/}:${BASH_LINENO[i]}"
	done
}

# fail MESSAGE: the mark makes it count from a subshell or a background job too.
fail() {
	{ echo "$*" && lab_backtrace; } >&2
	: >"$LAB/.failed"
	exit 1
}

# skip REASON
skip() {
	echo "${*:?a skip needs a reason}" >"$LAB/.skipped"
	exit 0
}

# require COMMAND...: skips unless they are all installed.
require() {
	local name
	for name; do
		command -v "$name" >/dev/null || skip "$name is not installed"
	done
}

# assert COMMAND... and refute COMMAND...; a bare `! COMMAND` never fails a test.
assert() { "$@" || fail "not true: $*"; }
refute() { ! "$@" || fail "should not be true: $*"; }

# assert_eq ACTUAL EXPECTED [WHAT]
assert_eq() { [[ $1 == "$2" ]] || fail "${3:-value} is '$1', expected '$2'"; }
assert_ne() { [[ $1 != "$2" ]] || fail "${3:-value} should not be '$1'"; }

# lab_compare A B CONDITION: an awk condition on a and b. What is not a number fails.
lab_compare() {
	local number='^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$'
	[[ $1 =~ $number && $2 =~ $number ]] && awk -v a="$1" -v b="$2" "BEGIN { exit !($3) }"
}

# assert_ge ACTUAL BOUND [WHAT], and its kin.
assert_ge() { lab_compare "$1" "$2" 'a >= b' || fail "${3:-value} is '$1', expected at least $2"; }
assert_le() { lab_compare "$1" "$2" 'a <= b' || fail "${3:-value} is '$1', expected at most $2"; }
assert_gt() { lab_compare "$1" "$2" 'a > b' || fail "${3:-value} is '$1', expected more than $2"; }
assert_lt() { lab_compare "$1" "$2" 'a < b' || fail "${3:-value} is '$1', expected less than $2"; }

# assert_within ACTUAL EXPECTED PERCENT [WHAT]
assert_within() {
	lab_compare "$1" "$2" "(a - b) ^ 2 <= (b * $3 / 100) ^ 2" ||
		fail "${4:-value} is '$1', expected within $3% of $2"
}

# assert_contains TEXT PART
assert_contains() { [[ $1 == *"$2"* ]] || fail "'$2' is not in: $1"; }

# assert_grep REGEX FILE and refute_grep REGEX FILE; extended expressions.
assert_grep() { grep -Eq -- "$1" "$2" || fail "no line matches '$1' in $2: $(tail -n 40 "$2")"; }
refute_grep() {
	local status=0 lines
	lines=$(grep -E -- "$1" "$2") || status=$?
	((status == 1)) || fail "'$1' should match nothing in $2: $lines"
}

# assert_status STATUS COMMAND...: sets OUTPUT to what it printed on both streams.
assert_status() {
	local status=0
	OUTPUT=$("${@:2}" 2>&1) || status=$?
	((status == $1)) || fail "exit status $status, expected $1: ${*:2}"$'\n'"$OUTPUT"
}

# json FILE FILTER [JQ_OPTION...]: prints the raw result; none, or null, fails.
json() {
	local value
	value=$(jq -rc "${@:3}" "$2" "$1") || value=
	[[ $value && $value != null ]] || fail "nothing at '$2' in: $(head -c 4000 "$1")"
	echo "$value"
}

# json_true FILE FILTER [JQ_OPTION...]: there is a result, and every result is `true`.
json_true() {
	local results
	results=$(jq "${@:3}" "$2" "$1") && [[ $results =~ ^(true[[:space:]]*)+$ ]]
}

# assert_json FILE FILTER [JQ_OPTION...]
assert_json() { json_true "$@" || fail "not true: $2"$'\n'"in: $(head -c 4000 "$1")"; }

# lab_poll SECONDS COMMAND...: false if the command has not succeeded by then.
lab_poll() {
	local lab_deadline_us=$((${EPOCHREALTIME/[.,]/} + $1 * LAB_SLOWDOWN * 1000000))
	until "${@:2}"; do
		((${EPOCHREALTIME/[.,]/} < lab_deadline_us)) || return 1
		sleep 0.05
	done
}

# wait_until [SECONDS] COMMAND...: fails the test after SECONDS (default 20) times LAB_SLOWDOWN.
wait_until() {
	[[ $1 =~ ^[0-9]+$ ]] || set -- 20 "$@"
	lab_poll "$@" || fail "still not true after $(($1 * LAB_SLOWDOWN)) s: ${*:2}"
}

# file_is FILE VALUE: for wait_until, which must read the file anew each time.
file_is() { [[ -e $1 && $(<"$1") == "$2" ]]; }
