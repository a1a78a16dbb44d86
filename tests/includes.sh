#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# Usage: tests/includes.sh FILE...   (paths from the top of the tree, which is the current folder)
# Prints each #include that goes against the table below, and then exits with status 1.
# With --table it prints the table, of which docs/architecture.md has a copy.
set -euo pipefail

# A folder, then those whose headers it may include besides its own. agent/ is left out of the
# names, and a subfolder is a folder of its own. Every folder of agent/ may include util/, and all
# but model/ may include include/. "decide/*" is each folder in decide/; "*" is every folder.
TABLE='
include
vmlinux
bpf          include vmlinux
util
model
probe
record
policy
history
track        model
diagnose     track model
simulate     record model track/host.h
decide       track policy model
decide/*     decide track policy model history
act          act/worker decide decide/* probe history
act/worker   act probe history track/host.h policy/path_filter.h
view         track diagnose simulate model history
view/top     view track diagnose model
control      view track
session      * !cmd
cmd          *
'

if [[ ${1:-} == --table ]]; then
	sed '/^$/d' <<<"$TABLE"
	exit
fi

TABLE=$TABLE awk '
function exists(path,    line, found) {
	found = (getline line <path) >= 0
	close(path)
	return found
}

function parent(path) {
	sub(/\/[^\/]*$/, "", path)
	return path
}

function short(path) {
	sub(/^agent\//, "", path)
	return path
}

# The row or column that stands for a folder: its own, or else its parent with "/*".
function wildcard(folder) {
	return folder ~ /\// ? parent(folder) "/*" : folder
}

# Searches as the compiler does. Returns "" for a system header or a generated one.
function resolve(header, quoted,    roots, count, i) {
	count = split((quoted ? parent(FILENAME) " " : "") \
		(FILENAME ~ /^agent\// ? "agent include" : "vmlinux include bpf agent"), roots)
	for (i = 1; i <= count; i++)
		if (exists("./" roots[i] "/" header))
			return roots[i] "/" header
	return ""
}

function may_include(row, from, path,    to) {
	to = short(parent(path))
	if (to == from || (FILENAME ~ /^agent\// && (to == "util" || (to == "include" && from != "model"))))
		return 1
	return !((row, "!" to) in allowed) && ((row, to) in allowed || (row, wildcard(to)) in allowed ||
		(row, short(path)) in allowed || (row, "*") in allowed)
}

function refuse(why) {
	print FILENAME ":" FNR ": " why " (see tests/includes.sh)"
	failed = 1
}

BEGIN {
	split(ENVIRON["TABLE"], lines, "\n")
	for (line in lines) {
		count = split(lines[line], words)
		rows[words[1]]
		for (i = 2; i <= count; i++)
			allowed[words[1], words[i]]
	}
}

FNR == 1 {
	from = short(parent(FILENAME))
	row = from in rows ? from : wildcard(from)
	if (!(row in rows))
		refuse(from "/ has no row in the table of includes")
}

/^[ \t]*#[ \t]*include[ \t]*["<]/ && row in rows {
	split($0, parts, /["<>]/)
	if (parts[2] ~ /(^|\/)\.\.?\//)
		refuse("name " parts[2] " without . or ..")
	else if ((path = resolve(parts[2], $0 ~ /include[ \t]*"/)) != "" && !may_include(row, from, path))
		refuse(from "/ may not include " short(path))
}

END { exit failed }
' "$@" </dev/null
