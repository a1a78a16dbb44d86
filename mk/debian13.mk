# SPDX-License-Identifier: GPL-2.0-only
# `make test-debian13` builds with Debian 13's compilers and libraries, and runs the unit tests there.

DEBIAN13_ROOT ?= $(BUILD)/debian13
DEBIAN13_PACKAGES = $(file <tests/packages/build.txt) libcmocka-dev

.PHONY: test-debian13
test-debian13:
	$(NEED_ROOT)
	@tests/deps.sh tests/debian13/packages.txt
	@tests/debian13/bootstrap.sh $(DEBIAN13_ROOT) $(strip $(DEBIAN13_PACKAGES))
	@echo "Building"
	@tests/debian13/run.sh $(DEBIAN13_ROOT) make --silent --keep-going -j$(JOBS) all unit-tests
	@tests/debian13/run.sh $(DEBIAN13_ROOT) tests/run.sh -j $(JOBS) '^unit:'
