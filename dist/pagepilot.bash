# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Completion for pagepilot(8). Commands and options come from --help, so they are the binary's own.

_pagepilot_offer() {
	mapfile -t COMPREPLY < <(compgen "${@:2}" -- "$1")
}

_pagepilot_cgroups() {
	local mount
	mount=$(findmnt --noheadings --first-only --types cgroup2 --output TARGET) || return
	_pagepilot_offer "$mount${1:-/}" -d -S /
	COMPREPLY=("${COMPREPLY[@]#"$mount"}")
	COMPREPLY=("${COMPREPLY[@]//\\/\\\\}")
}

_pagepilot() {
	local program=$1 word=$2 option=$3 words style=
	# Bash makes three words of --option=value.
	[[ $option != = ]] || option=${COMP_WORDS[COMP_CWORD - 2]}
	COMPREPLY=()
	if ((COMP_CWORD == 1)); then
		words=$("$program" --help 2>/dev/null | sed -n 's/^  \([a-z][a-z]*\)  *[a-z].*/\1/p')
		_pagepilot_offer "$word" -W "$words --help --version"
		return
	fi
	case $option in
	--device | --file | --input | --output | -o) _pagepilot_offer "$word" -f && style=filenames ;;
	--config-dir | --state-dir | --history-dir | --host-root) _pagepilot_offer "$word" -d && style=filenames ;;
	--cgroup | --explain) _pagepilot_cgroups "$word" && style=nospace ;;
	--pid) _pagepilot_offer "$word" -W "$(cd /proc && echo [0-9]*)" ;;
	--forget) _pagepilot_offer "$word" -W all ;;
	--export) _pagepilot_offer "$word" -W 'udev policy' ;;
	--algorithm) _pagepilot_offer "$word" -W 'on-demand interleaved unconsumed' ;;
	--set)
		_pagepilot_offer "$word" -S = -W 'readahead readahead_min readahead_max prefetch
			prefetch_scattered prefetch_trees prefetch_history latency_budget
			write_behind write_behind_window write_behind_throttle swap_readahead'
		style=nospace
		;;
	--duration | --interval | --memory | --metrics | --pod | readahead* | prefetch* | latency_budget | write_* | swap_*) ;;
	*)
		words=$("$program" "${COMP_WORDS[1]}" --help 2>/dev/null | sed -n 's/^  \(--[a-z-]*\).*/\1/p')
		_pagepilot_offer "$word" -W "$words"
		;;
	esac
	[[ -z $style ]] || compopt -o "$style" 2>/dev/null || true
}

complete -F _pagepilot pagepilot
