# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The short form of `make test-vm`: one guest for each older kernel. A skip in a guest is a failure.
# lab: timeout 600

# guest_passes COUNT RUN_ARGUMENT...
guest_passes() {
	require qemu-system-x86_64
	[[ $(uname -m) == x86_64 ]] || skip "the guests run this machine's programs, so it must be x86-64"
	BUILD=${BUILD#"$ROOT"/} tests/vm/run.sh "${@:2}" | tee "$LAB/guest"
	assert_eq "$(grep -c '^ok ' "$LAB/guest")" "$1" "the number of tests that passed in the guest"
}

test_linux_6_1_counts_waste_and_runs_the_service_under_systemd() {
	guest_passes 3 --kernel 6.1 --mglru off --systemd bash -ec \
		'tests/run.sh see:test_waste_is_right_when_reclaim; tests/run.sh -d tests/vm systemd:'
}

test_linux_6_12_with_mglru_loads_every_probe_counts_and_keeps_limits() {
	guest_passes 4 --kernel 6.12 --mglru on bash -ec 'echo guest >left-by-a-guest
		tests/run.sh kernel:test_every_probe limits: storage:test_nfs_is_counted kernel_fields:test_accesses'
	refute test -e "$ROOT/left-by-a-guest"
}
