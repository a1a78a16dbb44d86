# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Kernels that lack a field or a hook. The agent is shown this kernel's BTF with names changed.

BTF=/sys/kernel/btf/vmlinux

# hide NAME...: in this test's mount namespace. Every name keeps its length, so nothing else moves.
hide() {
	local name script=
	for name; do script+="s/^$name\$/X${name:1}/;"; done
	LC_ALL=C sed -z "$script" "$BTF" >"$LAB/btf"
	mount --bind "$LAB/btf" "$BTF"
}

kernel_has() { LC_ALL=C grep -qazx "$1" "$BTF"; }

# assert_turned_off FEATURE FIELD: without the field, doctor refuses the feature and names the field.
assert_turned_off() {
	hide "${2##*.}"
	agent doctor --json >"$LAB/json"
	umount "$BTF"
	assert_json "$LAB/json" '.features[] | select(.name == $name) | (.works | not) and (.detail | contains($field))' \
		--arg name "$1" --arg field "${2##*.}"
}

test_doctor_names_the_missing_field_of_a_feature() {
	lab_device fast 8
	assert_turned_off writes dentry.d_alias
	assert_json "$LAB/json" '.features[] | select(.name == "reads") | .works'
	assert_turned_off swap bio_vec.bv_len
}

test_a_renamed_field_is_not_taken_for_an_older_kernel() {
	if kernel_has _folio_nr_pages; then skip "this kernel has the older layout's fields"; fi
	lab_device fast 8
	assert_turned_off reads folio._large_mapcount
	assert_turned_off reads backing_file.user_path
}

test_the_agent_names_the_missing_field_and_goes_on_without_its_feature() {
	lab_device fast 8
	hide d_alias
	agent_start run --set write_behind=append
	agent_wait_log 'cannot follow writers: .*no kernel field dentry[.a-z_]*d_alias;'
	agent_stop
}

test_writers_are_followed_without_f_iocb_flags_as_on_rhel_9() {
	lab_disk fast 64
	hide f_iocb_flags
	agent_start report --json --duration 600
	writer "$MNT/a" open=create,append write=2M
	agent_stop
	assert_json "$AGENT_OUT" '[.writers[] | [.path, .comm]] == [[$path, "writer"]]' --arg path "$MNT/a"
}

# Linux 6.6 to 6.11 have the functions of 6.12, but not its tracepoints.
test_accesses_are_recorded_without_the_filemap_tracepoints() {
	[[ ${VM_GUEST:-} ]] || skip "it needs fentry, so it runs in the guests"
	lab_disk fast 64
	lab_file "$MNT/a" 16
	hide btf_trace_mm_filemap_get_pages
	agent_start record --accesses -o "$LAB/a.rec"
	workload --pages "$(seq -s , 0 15),$(seq -s , 16 2 1999)" "$MNT/a" >"$LAB/truth"
	agent_stop
	"$PAGEPILOT" simulate --json --input "$LAB/a.rec" >"$LAB/json"
	assert_json "$LAB/json" .accesses
	assert_within "$(json "$LAB/json" '.devices[0].rows[] | select(.read_ahead_kb == 128) | .read_bytes - .unconsumed_bytes')" \
		"$(json "$LAB/truth" .distinct_bytes)" 1 "bytes used"
}
