# SPDX-License-Identifier: GPL-2.0-only
# `make lint [FILES=...]`. A stamp for each file and tool spares unchanged files a second check.

LINT := $(BUILD)/lint
LINT_FOLDERS := $(wildcard .ci agent bpf debian dist docs include man tests vmlinux)
FILES ?= $(shell find $(LINT_FOLDERS) -path debian/pagepilot -prune -o -type f -print)
LINT_FILES := $(sort $(FILES))
LINT_SHELL := $(sort $(filter %.sh %.bash,$(LINT_FILES)) \
	$(shell awk '/^..\/(usr\/)?bin\/(env )?(ba)?sh/ { print FILENAME } { nextfile }' $(LINT_FILES) </dev/null))
LINT_PYTHON := $(filter %.py,$(LINT_FILES))

LINT_LAYERED := $(filter agent/% bpf/% include/% vmlinux/%,$(filter %.c %.h,$(LINT_FILES)))

.PHONY: lint lint-includes
lint: lint-includes \
      $(patsubst %,$(LINT)/%.format,$(filter %.c %.h,$(LINT_FILES))) \
      $(patsubst %,$(LINT)/%.tidy,$(filter %.c,$(LINT_FILES))) \
      $(patsubst %,$(LINT)/%.shellcheck,$(LINT_SHELL)) \
      $(patsubst %,$(LINT)/%.flake8,$(LINT_PYTHON)) \
      $(patsubst %,$(LINT)/%.mypy,$(sort $(foreach file,$(LINT_PYTHON),tests/$(word 2,$(subst /, ,$(file))))))

# It takes a moment for the whole tree, so it has no stamps.
lint-includes:
	@tests/includes.sh $(LINT_LAYERED)

STAMP = @mkdir -p $(@D) && touch $@

$(LINT)/%.format: % .clang-format
	@clang-format --dry-run --Werror $<
	$(STAMP)

TIDY_FLAGS = $(AGENT_CFLAGS) -Wno-unknown-warning-option
$(LINT)/bpf/%.tidy: TIDY_FLAGS = $(BPF_CFLAGS)
# The kernel fixes the parameters of hooks and callbacks.
$(LINT)/bpf/%.tidy: TIDY_CHECKS = --checks=-misc-unused-parameters
$(LINT)/tests/lab/%.tidy: TIDY_FLAGS = $(LAB_CFLAGS) -Wno-unknown-warning-option
$(patsubst %,$(LINT)/%.tidy,$(wildcard agent/probe/*.c)): $(SKELETON)

# The analyzer's steps for each function. Its own default, 225000, takes minutes more.
TIDY_NODES ?= 25000
TIDY_BUDGET = -Xclang -analyzer-config -Xclang max-nodes=$(TIDY_NODES)

# Even when quiet, clang-tidy counts the warnings it hid; so its output is shown only on failure.
$(LINT)/%.tidy: % .clang-tidy
	@mkdir -p $(@D)
	@$(CLANG) $(TIDY_FLAGS) -MM -MP -MT $@ -MF $@.d $<
	@output=$$(clang-tidy --quiet $(TIDY_CHECKS) $< -- $(TIDY_FLAGS) $(TIDY_BUDGET) 2>&1) || { printf '%s\n' "$$output"; exit 1; }
	$(STAMP)

$(LINT)/%.shellcheck: % .shellcheckrc
	@shellcheck $<
	$(STAMP)

$(LINT)/%.flake8: %
	@flake8 --max-line-length 100 $<
	$(STAMP)

# The Python files of one folder under tests/ are one program.
$(LINT)/%.mypy: $(LINT_PYTHON)
	@cd $* && mypy --strict --explicit-package-bases --no-error-summary --cache-dir $(abspath $@).cache .
	$(STAMP)
