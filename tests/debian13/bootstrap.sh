#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# bootstrap.sh ROOT PACKAGE...: makes a Debian 13 system with these packages in the folder ROOT, from
# the mirror that this machine's apt uses. A ROOT made with the same packages is left alone.
set -euo pipefail

die() {
	echo "bootstrap.sh: $*" >&2
	exit 1
}

(($# > 1)) || die "usage: bootstrap.sh ROOT PACKAGE..."
root=$(realpath -m "$1")
packages=${*:2}
stamp=$root/.pagepilot-packages
if [[ -e $root ]]; then
	[[ -e $stamp ]] || die "$root exists, and this script did not make it"
	[[ $(<"$stamp") != "$packages" ]] || exit 0
fi

# The label leaves out the security archive and other vendors' repositories.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p)
[[ $mirror ]] || die "apt knows no Debian mirror: run apt-get update"

mkdir -p "${root%/*}"
work=$(mktemp -d "$root.XXXXXX")
trap 'rm -rf --one-file-system "$work"' EXIT
# mmdebstrap does not read the machine's apt configuration, which may name a proxy.
apt-config dump Acquire::http Acquire::https >"$work/apt.conf"
echo "Making a Debian 13 root in $root"
# In its own mount namespace, so that no mount outlives an interrupted run.
unshare --mount mmdebstrap --quiet --mode=root --variant=apt --include="$packages" \
	--aptopt="$work/apt.conf" --dpkgopt=force-unsafe-io \
	--dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
	trixie "$work/root" "deb $mirror trixie main"
echo "$packages" >"$work/root/${stamp##*/}"
rm -rf --one-file-system "$root"
mv "$work/root" "$root"
