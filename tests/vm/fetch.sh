#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# fetch.sh SERIES FOLDER: unpacks Debian's current kernel of that series into FOLDER, ready to boot.
# SERIES is a release that the machine's apt has, such as 6.1, or a Debian suite, such as sid.
# Nothing is installed. A FOLDER that exists is complete, and is left alone.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
here=$(dirname "$(realpath "$0")")

die() {
	echo "fetch.sh: $*" >&2
	exit 1
}

# Points apt at another suite of the machine's own Debian mirror, with all its state in this folder.
use_suite() {
	local mirror
	# shellcheck disable=SC2016 # apt expands it
	mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p)
	[[ -n $mirror ]] || die "apt knows no Debian mirror: run apt-get update on Debian"
	# The installed keyring may be older than the suite's keys. apt verifies this newer one.
	apt-get -qq download debian-archive-keyring 2>apt.log || die "cannot download the keyring: $(<apt.log)"
	dpkg-deb -x debian-archive-keyring_*.deb keyring
	rm debian-archive-keyring_*.deb
	mkdir -p apt/{lists/partial,archives/partial,sources.list.d}
	: >apt/status
	echo "deb [signed-by=$(realpath keyring/usr/share/keyrings/debian-archive-keyring.gpg)] $mirror $1 main" >apt/sources.list
	# The machine's hooks would clean or refresh its own caches.
	cat >apt/apt.conf <<-EOF
		#clear APT::Update::Pre-Invoke;
		#clear APT::Update::Post-Invoke;
		#clear APT::Update::Post-Invoke-Success;
		Acquire::Languages "none";
		Dir::Etc::SourceList "$PWD/apt/sources.list";
		Dir::Etc::SourceParts "$PWD/apt/sources.list.d";
		Dir::State "$PWD/apt";
		Dir::State::status "$PWD/apt/status";
		Dir::Cache "$PWD/apt";
	EOF
	apt_options=(-c "$PWD/apt/apt.conf")
	# apt verifies signatures as its own user, which must reach the keyring.
	chmod a+rx .
	apt-get "${apt_options[@]}" -qq --error-on=any update 2>apt.log || die "cannot read Debian's $1: $(<apt.log)"
}

# dependencies REGEX PACKAGE...: the packages that they depend on, of those whose names match.
dependencies() {
	apt-cache "${apt_options[@]}" depends "${@:2}" 2>/dev/null |
		awk -v pattern="$1" '$1 ~ /Depends:$/ && $2 ~ pattern && !seen[$2]++ {print $2}'
}

# The meta-packages follow the ABI number, which changes with every security update.
find_package() {
	if [[ $1 == [0-9]* ]]; then
		dependencies "^linux-image-${1/./[.]}[.]" "linux-image-$1-cloud-amd64" linux-image-cloud-amd64
	else
		dependencies '^linux-image-[0-9]' linux-image-cloud-amd64
	fi | sed -n 1p
}

# QEMU boots the ELF image directly, which spares an emulated processor the decompression.
# The offsets are those of the x86 boot protocol: setup_sects, payload_offset and payload_length.
extract_vmlinux() {
	local sectors offset length
	read -r sectors < <(od -An -tu1 -j $((0x1f1)) -N1 "$1")
	read -r offset length < <(od -An -tu4 -j $((0x248)) -N8 "$1")
	dd if="$1" of=payload bs=1M iflag=skip_bytes,count_bytes status=none \
		skip=$(((sectors + 1) * 512 + offset)) count=$((length - 4))
	case $(od -An -tx1 -N2 payload) in
	' 02 21') lz4 -dc <payload ;;
	' 28 b5') zstd -dc <payload ;;
	' fd 37') xz -dc <payload ;;
	*) die "$1 is compressed in an unknown way" ;;
	esac
}

make_initramfs() {
	local module count=10
	mkdir -p initramfs/modules
	cp "$(command -v busybox)" initramfs/busybox
	cp "$here/init.sh" initramfs/init
	while read -r module; do
		cp "$module" "initramfs/modules/$((count++)).ko"
	done < <(modprobe -C /dev/null -d package -S "$1" --show-depends -a virtio_pci virtiofs overlay |
		awk '$1 == "insmod" && !seen[$2]++ {print $2}')
	(cd initramfs && find . | cpio --quiet -o -H newc)
}

(($# == 2)) || die "usage: fetch.sh SERIES FOLDER"
series=$1
folder=$(realpath -m "$2")
mkdir -p "${folder%/*}"
exec {lock}<"${folder%/*}"
flock "$lock"
[[ ! -d $folder ]] || exit 0

work=$(mktemp -d "$folder.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"
apt_options=()
[[ $series == [0-9]* ]] || use_suite "$series"
package=$(find_package "$series") || true
[[ -n $package ]] || die "apt knows no Debian kernel $series for amd64: run apt-get update on Debian 12"
release=${package#linux-image-}
# Newer releases keep the image and the modules in packages of their own, and under /usr.
mapfile -t parts < <(dependencies '^linux-(base|binary|modules)-[0-9]' "$package")
apt-get "${apt_options[@]}" -qq download "$package" "${parts[@]}" 2>apt.log ||
	die "cannot download $package: $(<apt.log)"
for archive in ./*.deb; do
	dpkg-deb -x "$archive" package
done
[[ -d package/lib/modules ]] || ln -s usr/lib package/lib
image=package/boot/vmlinuz-$release
[[ -f $image ]] || image=package/lib/modules/$release/vmlinuz
find package/lib/modules -name '*.ko.xz' -exec xz -d {} +
depmod -b package "$release"

mkdir kernel
extract_vmlinux "$image" >kernel/vmlinux
make_initramfs "$release" >kernel/initramfs
mv package/lib/modules kernel/modules
mv kernel "$folder"
