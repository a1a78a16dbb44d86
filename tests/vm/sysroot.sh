#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# sysroot.sh FOLDER PACKAGE...: unpacks Debian's arm64 packages, and what they depend on, in FOLDER.
# apt uses the machine's sources and a state of its own, so dpkg never hears of the architecture.
set -euo pipefail

folder=$(realpath -m "${1:?usage: sysroot.sh FOLDER PACKAGE...}")
shift
mkdir -p "${folder%/*}"
work=$(mktemp -d "$folder.XXXXXX")
trap 'rm -rf "$work"' EXIT
mkdir -p "$work"/{lists,archives}/partial "$work/root"
: >"$work/status"

# The machine's hooks would clean or refresh its own caches.
cat >"$work/apt.conf" <<-EOF
	#clear APT::Update::Pre-Invoke;
	#clear APT::Update::Post-Invoke;
	#clear APT::Update::Post-Invoke-Success;
	#clear APT::Architectures;
	APT::Architecture "arm64";
	APT::Architectures { "arm64"; };
	Acquire::Languages "none";
	Dir::State "$work";
	Dir::State::status "$work/status";
	Dir::Cache "$work";
EOF
apt-get -c "$work/apt.conf" -qq update
apt-get -c "$work/apt.conf" -qq --download-only --no-install-recommends install "$@"
for package in "$work"/archives/*.deb; do
	dpkg-deb -x "$package" "$work/root"
done

# An absolute link would lead out of the sysroot, to the machine's own libraries.
while read -r link; do
	ln -sfnr "$work/root$(readlink "$link")" "$link"
done < <(find "$work/root/lib" "$work/root/usr/lib" -type l -lname '/*')
rm -rf "$folder"
mv "$work/root" "$folder"
