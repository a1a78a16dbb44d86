# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# The manual's pages are whole, and their links lead somewhere.

# anchors_of PAGE: the anchor of each heading, as Markdown viewers derive it.
anchors_of() {
	sed -nE '/^#+ /{ s/^#+ //; s/[^[:alnum:] _-]//g; s/ /-/g; s/.*/\L&/; p }' "$1"
}

# broken_links PAGE...: prints each relative link whose file or heading does not exist.
broken_links() {
	local page link target
	for page; do
		while read -r link; do
			target=${link%%#*}
			target=${target:+$(dirname "$page")/$target}
			target=${target:-$page}
			[[ -e $target && ($link != *#* || $'\n'$(anchors_of "$target")$'\n' == *$'\n'"${link#*#}"$'\n'*) ]] ||
				echo "$page: $link"
		done < <(grep -oP '\]\(\K[^):]+(?=\))' "$page")
	done
}

test_every_link_in_the_manual_leads_to_a_page_and_heading() {
	assert_eq "$(broken_links README.md docs/*.md)" "" "broken links"

	printf '%s\n' '# A b, c' '[1](#a-b-c) [2](a.md#a-b) [3](b.md) [4](a.md)' >"$LAB/a.md"
	assert_eq "$(broken_links "$LAB/a.md")" "$LAB/a.md: a.md#a-b"$'\n'"$LAB/a.md: b.md"
}

test_no_page_is_cut_off_in_the_middle_of_a_line() {
	local page
	for page in README.md docs/*.md man/*; do
		assert_eq "$(tail -c 1 "$page")" "" "the last byte of $page"
	done
}
