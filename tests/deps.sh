#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# deps.sh LIST...: installs the Debian packages in these lists that are missing.
set -euo pipefail

readonly POLICY=/usr/sbin/policy-rc.d PRESET=/run/systemd/system-preset/00-pagepilot-deps.preset

die() {
	echo "tests/deps.sh: $*" >&2
	exit 1
}

command -v dpkg-query >/dev/null || die "this is not Debian; install the equivalents of: $*"
installed=$(dpkg-query --show --showformat '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p')
wanted=$(sed 's/[[:space:]]*#.*//; /^$/d' "$@" | sort -u)
mapfile -t missing < <(grep -vxFf <(echo "$installed") <<<"$wanted")
((${#missing[@]} > 0)) || exit 0
((EUID == 0)) || die "run this as root to install: ${missing[*]}"

# Packages ask these two whether to enable their services for the next boot, and to start them now.
made=("$PRESET")
trap 'rm -f "${made[@]}"' EXIT
install -D -m 644 <(echo 'disable *') "$PRESET"
if [[ ! -e $POLICY ]]; then
	made+=("$POLICY")
	printf '#!/bin/sh\nexit 101\n' >"$POLICY"
	chmod 755 "$POLICY"
fi
echo "Installing ${missing[*]}"
export DEBIAN_FRONTEND=noninteractive
apt=(apt-get -qq -o DPkg::Lock::Timeout=300 -o Acquire::Retries=3 -o Dpkg::Use-Pty=0)
"${apt[@]}" update || echo "tests/deps.sh: going on with the package lists that are here" >&2
"${apt[@]}" install --no-install-recommends "${missing[@]}"
