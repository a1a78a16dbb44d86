# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The output of report, trace and doctor.

test_hostile_names_stay_text_in_report_and_trace() {
	local name=$'\033[2J\n\xff"数'
	lab_disk fast 64
	lab_file "$MNT/$name" 4
	agent_start record -o "$LAB/rec"
	workload --size 64K "$MNT/$name" >/dev/null
	agent_stop
	LC_ALL=C.UTF-8 agent report --input "$LAB/rec" >"$LAB/text"
	LC_ALL=C.UTF-8 agent trace --input "$LAB/rec" >>"$LAB/text"
	assert_grep 'sequential .*/\\x1b\[2J\\x0a\\xff"数$' "$LAB/text"
	assert_grep 'sequential-next .*/\\x1b\[2J\\x0a\\xff"数$' "$LAB/text"
	refute_grep $'\033' "$LAB/text"
	agent report --input "$LAB/rec" --json >"$LAB/json"
	iconv -f UTF-8 -t UTF-8 "$LAB/json" >/dev/null
	# shellcheck disable=SC2016 # jq's variable
	assert_json "$LAB/json" '.files[0].path == $path' --arg path "$MNT/"$'\033[2J\n\\xff"数'
}

test_trace_prints_windows_as_they_come_and_they_cover_the_file() {
	lab_disk fast 64
	lab_file "$MNT/a" 4
	agent_start trace --json
	workload --size 16K "$MNT/a" >/dev/null
	wait_until json_true "$AGENT_OUT" 'map(.size_bytes) | add >= 4194304' --slurp
	agent_stop
	assert_json "$AGENT_OUT" '.[0] | .window_case == "sequential-first" and .start_bytes == 0' --slurp
	assert_json "$AGENT_OUT" '.[1].start_bytes == .[0].size_bytes and .[1].async' --slurp
}

test_trace_ends_quietly_when_its_reader_leaves_and_fails_on_a_full_disk() {
	lab_disk fast 64
	lab_file "$MNT/a" 4
	agent trace 2>"$LAB/log" | true
	assert_eq "$(<"$LAB/log")" "pagepilot: ready"
	workload --loop evict --rate 8M "$MNT/a" >/dev/null &
	agent trace 2>"$LAB/log" | head -n 2 >"$LAB/lines"
	assert_eq "$(<"$LAB/log")" "pagepilot: ready"
	assert_grep "workload .* $MNT/a" "$LAB/lines"
	assert_status 1 eval 'agent trace >/dev/full'
	assert_contains "$OUTPUT" "No space left on device"
}

test_report_refuses_an_export_that_it_does_not_know() {
	assert_status 2 agent report --export xml
	assert_contains "$OUTPUT" "udev or policy"
	assert_status 2 agent report --export udev --json
}

test_doctor_agrees_with_the_kernel_about_features() {
	local limit=false
	lab_device fast 16
	[[ ! -e $BDI/strict_limit ]] || limit=true
	agent doctor --json >"$LAB/json"
	assert_json "$LAB/json" '.features[] | select(.name | IN("BTF", "reads", "pidfd_getfd")) | .works'
	assert_json "$LAB/json" ".features[] | select(.name == \"strict_limit\") | .works == $limit"
	assert_json "$LAB/json" '.features[] | .detail != "" and (.works or .remedy != "")'
	assert_json "$LAB/json" '.findings == [] and .devices[0].read_ahead_kb == 128'
}

# documented_check [COMMAND...]: the line from the manual, with COMMAND in the place of sudo.
documented_check() {
	local line
	line=$(grep -E '^    .*doctor --json \| jq' docs/diagnosis.md)
	mkdir -p "$LAB/bin"
	printf '#!/bin/sh\nexec %s "$@"\n' "$*" >"$LAB/bin/sudo"
	printf '#!/bin/sh\nexec %s "$@" --device %s\n' "$(realpath "$PAGEPILOT")" "$DEV" >"$LAB/bin/pagepilot"
	chmod +x "$LAB"/bin/{sudo,pagepilot}
	PATH=$LAB/bin:$PATH sh -c "$line"
}

test_the_documented_doctor_check_fails_only_for_what_tuning_needs() {
	local bdi
	lab_device fast 16
	# As on Linux 6.1, a bdi has no strict_limit.
	bdi=$(realpath "$BDI")
	lab_defer "umount /sys/class/bdi"
	mount -t tmpfs none /sys/class/bdi
	mkdir "/sys/class/bdi/${bdi##*/}"
	ln -s "$bdi/read_ahead_kb" "/sys/class/bdi/${bdi##*/}"
	agent doctor --json >"$LAB/json"
	assert_json "$LAB/json" '.features[] | select(.name == "strict_limit") | .works == false'
	assert_status 0 documented_check
	assert_status 1 documented_check setpriv --bounding-set -sys_admin,-bpf
	refute documented_check false
}

test_doctor_flags_settings_without_root_or_a_workload() {
	local nobody=(setpriv --reuid 65534 --regid 65534 --clear-groups "$LAB/pagepilot")
	lab_device fast 16
	install -m 755 "$PAGEPILOT" "$LAB/pagepilot"
	echo 32768 >"$BDI/read_ahead_kb"
	"${nobody[@]}" doctor --device "$DEV" >"$LAB/text"
	assert_grep '^  NO +privileges' "$LAB/text"
	assert_grep '^  NO +read_ahead_kb .*Permission denied' "$LAB/text"
	assert_grep "${DEV#/dev/} has a huge readahead of 32 MiB" "$LAB/text"
	echo 0 >"$BDI/read_ahead_kb"
	"${nobody[@]}" doctor --device "$DEV" --json >"$LAB/json"
	assert_json "$LAB/json" '[.findings[].kind] == ["small-window"]'
	assert_status 2 "${nobody[@]}" doctor --device "$LAB/missing"
	assert_contains "$OUTPUT" "No such file"
}
