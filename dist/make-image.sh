#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# make-image.sh PROGRAM NAME:TAG ARCHIVE: writes an OCI image archive with the program and the files
# that it needs from this machine's Debian packages. The same inputs give the same bytes.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C
umask 022

readonly EPOCH=${SOURCE_DATE_EPOCH:-0} MEDIA=application/vnd.oci.image

die() {
	echo "make-image.sh: $*" >&2
	exit 1
}

# Prints the files to copy: the libraries, what `top` needs to draw, and what names the distribution.
needed_files() {
	ldd "$program" | grep -o '/[^ ]*'
	dpkg-query --listfiles ncurses-base | grep -E '/terminfo/./.'
	printf '%s\n' /usr/lib/locale/C.utf8/LC_CTYPE /usr/lib/os-release /etc/debian_version
}

# owners FILE...: prints their packages. dpkg may know a file by its path with or without /usr.
owners() {
	local file found paths=()
	for file in "${@#/usr}"; do paths+=("$file" "/usr$file"); done
	found=$(dpkg-query --search "${paths[@]}" 2>/dev/null | grep -v '^diversion ') || true
	for file in "${@#/usr}"; do
		[[ $found$'\n' == *": $file"$'\n'* || $found$'\n' == *": /usr$file"$'\n'* ]] ||
			die "$file belongs to no Debian package, so its licence and version are unknown"
	done
	awk -F ': ' '{ print $1 }' <<<"$found" | sort -u
}

make_root() {
	local list files packages package
	mkdir -p "$root"/{dev,proc,sys,tmp,run/pagepilot,etc/pagepilot/policy.d} \
		"$root"/usr/{bin,lib,lib64,share/doc/pagepilot} "$root"/var/{tmp,lib/dpkg,lib/pagepilot}
	chmod 1777 "$root"/{tmp,var/tmp}
	ln -s usr/bin usr/lib usr/lib64 "$root"
	ln -s ../usr/lib/os-release "$root/etc"
	printf '%s\n' root:x:0:0::/: nobody:x:65534:65534::/: >"$root/etc/passwd"
	printf '%s\n' root:x:0: nogroup:x:65534: >"$root/etc/group"

	# The build ID covers the debug information, which holds the path of the checkout.
	strip --remove-section .note.gnu.build-id -o "$root/usr/bin/pagepilot" "$program"
	cp "$(dirname "$0")/../debian/copyright" "$root/usr/share/doc/pagepilot"

	list=$(needed_files)
	mapfile -t files <<<"$list"
	list=$(owners "${files[@]}")
	mapfile -t packages <<<"$list"
	for package in "${packages[@]}"; do
		files+=("/usr/share/doc/${package%:*}/copyright")
	done
	cp --dereference --parents "${files[@]}" /usr/share/common-licenses/* "$root" ||
		die "a file of a Debian package is missing; is dpkg set to leave out /usr/share/doc?"
	# Vulnerability scanners read the packages' names and versions from here.
	dpkg-query --status "${packages[@]}" >"$root/var/lib/dpkg/status"
	chmod -R u=rwX,go=rX "$root"/{etc,usr}
}

# pack FOLDER: prints a tar archive of its contents, without times or owners from this machine.
pack() {
	find "$1" -mindepth 1 -printf '%P\0' | sort -z |
		tar --create --directory "$1" --null --no-recursion --files-from - --format gnu \
			--mtime "@$EPOCH" --owner 0 --group 0 --numeric-owner
}

digest() { sha256sum "$1" | cut -d ' ' -f 1; }

# add_blob MEDIA_TYPE: stores standard input in the image, and prints its descriptor.
add_blob() {
	local sum
	cat >"$work/blob"
	sum=$(digest "$work/blob")
	jq -cn --arg type "$1" --arg sum "$sum" --argjson size "$(stat -c %s "$work/blob")" \
		'{mediaType: $type, digest: "sha256:\($sum)", size: $size}'
	mv "$work/blob" "$layout/blobs/sha256/$sum"
}

print_config() {
	jq -cn --arg architecture "$(dpkg --print-architecture)" --arg layer "$(digest "$work/layer")" \
		--arg version "$("$program" --version)" --argjson epoch "$EPOCH" '{
		created: ($epoch | todate), architecture: $architecture, os: "linux",
		config: {
			Entrypoint: ["/usr/bin/pagepilot"], Cmd: ["--help"],
			Env: ["PATH=/usr/bin", "LANG=C.UTF-8"],
			Labels: {
				"org.opencontainers.image.title": "pagepilot",
				"org.opencontainers.image.version": ($version | split(" ")[-1])
			}
		},
		rootfs: {type: "layers", diff_ids: ["sha256:\($layer)"]},
		history: [{created: ($epoch | todate), created_by: "make image"}]
	}'
}

make_layout() {
	local layer config manifest
	mkdir -p "$layout/blobs/sha256"
	pack "$root" >"$work/layer"
	layer=$(gzip --no-name <"$work/layer" | add_blob "$MEDIA.layer.v1.tar+gzip")
	config=$(print_config | add_blob "$MEDIA.config.v1+json")
	manifest=$(jq -cn --arg type "$MEDIA.manifest.v1+json" --argjson config "$config" --argjson layer "$layer" \
		'{schemaVersion: 2, mediaType: $type, config: $config, layers: [$layer]}' |
		add_blob "$MEDIA.manifest.v1+json")
	jq -c --arg type "$MEDIA.index.v1+json" --arg name "$name" '{
		schemaVersion: 2, mediaType: $type,
		manifests: [.annotations = {"io.containerd.image.name": $name, "org.opencontainers.image.ref.name": $name}]
	}' <<<"$manifest" >"$layout/index.json"
	echo '{"imageLayoutVersion":"1.0.0"}' >"$layout/oci-layout"
	# Docker's classic image store reads this file instead of the index.
	jq -cn --arg name "$name" --argjson config "$config" --argjson layer "$layer" '
		def file: "blobs/" + (.digest | sub(":"; "/"));
		[{Config: ($config | file), RepoTags: [$name], Layers: [$layer | file]}]' >"$layout/manifest.json"
}

(($# == 3)) || die "usage: make-image.sh PROGRAM NAME:TAG ARCHIVE"
program=$1 name=$2 archive=$3
[[ $name =~ ^[a-z0-9][a-z0-9._:/-]*:[A-Za-z0-9_][A-Za-z0-9._-]*$ ]] ||
	die "'$name' is not an image name with a tag, such as localhost/pagepilot:1.0"
[[ $EPOCH =~ ^[0-9]+$ ]] || die "SOURCE_DATE_EPOCH must be a number of seconds, not '$EPOCH'"
for tool in dpkg-query jq strip; do
	command -v "$tool" >/dev/null || die "$tool is missing; the image is built on Debian, with jq and binutils"
done
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root layout=$work/layout
make_root
make_layout
pack "$layout" >"$work/archive"
mv "$work/archive" "$archive"
echo "$archive: $name, $(jq -r '.manifests[0].digest' "$layout/index.json")"
