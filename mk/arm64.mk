# SPDX-License-Identifier: GPL-2.0-only
# `make arm64` cross-builds build/arm64/pagepilot. The BPF objects are the same on both processors.

ARM64_SYSROOT ?= $(abspath $(BUILD))/arm64-sysroot
ARM64_PACKAGES := libc6-dev libgcc-12-dev libbpf-dev zlib1g-dev libjson-c-dev libinih-dev \
		  libncurses-dev libmicrohttpd-dev libsystemd-dev uthash-dev
ARM64_PKG_CONFIG := PKG_CONFIG_SYSROOT_DIR=$(ARM64_SYSROOT) \
	PKG_CONFIG_LIBDIR=$(ARM64_SYSROOT)/usr/lib/aarch64-linux-gnu/pkgconfig:$(ARM64_SYSROOT)/usr/share/pkgconfig \
	$(PKG_CONFIG)

$(ARM64_SYSROOT):
	tests/vm/sysroot.sh $@ $(ARM64_PACKAGES)

# clang does not know some of gcc's warnings, and takes this one further than gcc does.
ARM64_WARNINGS := -Wno-unknown-warning-option -Wno-missing-field-initializers

.PHONY: arm64
arm64: | $(ARM64_SYSROOT)
	$(MAKE) BUILD=$(BUILD)/arm64 PKG_CONFIG='env $(ARM64_PKG_CONFIG)' LDFLAGS=-fuse-ld=lld \
		CC='$(CLANG) --target=aarch64-linux-gnu --sysroot=$(ARM64_SYSROOT)' \
		CPPFLAGS='$(ARM64_WARNINGS)' all
