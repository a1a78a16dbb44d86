# SPDX-License-Identifier: GPL-2.0-only
# `make test`. Other files add what their tests run with `TEST_PROGRAMS += ...`.

JOBS ?= $(shell nproc)
# A second make, because the first read its variables before the packages were there.
PARALLEL_MAKE = $(MAKE) --no-print-directory --silent $(if $(filter -j%,$(MAKEFLAGS)),,-j$(JOBS))
NEED_ROOT = @[ "$$(id -u)" = 0 ] || { echo "This makes scratch disks and loads BPF programs: run 'sudo make $@'." >&2; exit 1; }

.PHONY: deps test test-programs
deps:
	@tests/deps.sh $(wildcard tests/packages/*.txt)

# Expanded late, so that files included after this one can add to it too.
.SECONDEXPANSION:
test-programs: all lab unit-tests $$(TEST_PROGRAMS)

# Tests mostly wait for their disks, so the linters get the processor time that they leave.
test:
	$(NEED_ROOT)
	+@$(PARALLEL_MAKE) deps
	@echo "Building"
	+@$(PARALLEL_MAKE) test-programs
	@BUILD=$(BUILD) tests/run.sh -j 2 -b 'make -sk -j$(JOBS) lint'
