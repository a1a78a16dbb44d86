# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The rule on which folder may include which, as `make lint` applies it.

# check_include STATUS FILE HEADER: in a scratch tree, FILE includes HEADER (with its quotes).
check_include() {
	local check=$PWD/tests/includes.sh
	[[ -d $LAB/tree ]] || { mkdir "$LAB/tree" && cp -r agent bpf include vmlinux "$LAB/tree"; }
	mkdir -p "$LAB/tree/${2%/*}"
	printf '#include <stdio.h>\n#include %s\n' "$3" >"$LAB/tree/$2"
	assert_status "$1" env -C "$LAB/tree" "$check" "$2"
}

test_an_include_against_the_table_is_refused_with_its_line() {
	check_include 1 agent/decide/swap/new.c '"decide/writeback/plan.h"'
	assert_contains "$OUTPUT" 'agent/decide/swap/new.c:2: decide/swap/ may not include decide/writeback/plan.h'
	check_include 1 agent/decide/new.c '"decide/swap/tuning.h"'
	check_include 1 agent/decide/swap/new.c '"act/knob.h"'
	check_include 1 agent/control/new.c '"cmd/command.h"'
	check_include 1 agent/session/new.c '"cmd/command.h"'
	check_include 1 agent/model/new.c '"track/host.h"'
	check_include 1 agent/model/new.h '"events.h"'
	check_include 1 agent/act/worker/new.c '"track/swap.h"'
	check_include 1 bpf/new.bpf.c '"util/base.h"'
}

test_another_spelling_or_a_new_folder_does_not_evade_the_rule() {
	check_include 1 agent/track/new.c '<probe/probe.h>'
	check_include 1 agent/track/new.c '"../probe/probe.h"'
	check_include 1 agent/decide/new.c '"swap/tuning.h"'
	check_include 1 agent/new/new.c '"util/base.h"'
	assert_contains "$OUTPUT" 'new/ has no row'
}

test_what_the_table_allows_passes() {
	check_include 0 agent/act/new.c '"decide/swap/tuning.h"'
	check_include 0 agent/decide/new/new.c '"decide/experiment.h"'
	check_include 0 agent/history/new.c '"events.h"'
	check_include 0 agent/model/new.c '"util/base.h"'
}

test_make_lint_applies_the_rule() {
	assert_status 0 make -n lint BUILD="$LAB/build" FILES=agent/util/log.h
	assert_contains "$OUTPUT" 'tests/includes.sh agent/util/log.h'
}

test_the_architecture_page_has_the_same_table() {
	assert_contains "$(<docs/architecture.md)" "$(tests/includes.sh --table | sed 's/^/    /')"
}
