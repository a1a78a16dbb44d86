# SPDX-License-Identifier: GPL-2.0-only
# `make fuzz` fuzzes the policy parser for FUZZ_SECONDS. The system tests make a short, seeded run.

FUZZ_SECONDS ?= 300
TEST_PROGRAMS += $(BUILD)/fuzz/policy

$(BUILD)/fuzz/policy: tests/fuzz/policy.c $(filter-out %/load.c,$(wildcard agent/policy/*.[ch])) \
		      agent/util/duration.c agent/util/size.c agent/util/text.c
	@mkdir -p $(@D)/corpus
	$(CLANG) $(AGENT_CFLAGS) -Wno-unknown-warning-option $(SANITIZE) -fsanitize=fuzzer -o $@ \
		$(filter %.c,$^) $(shell $(PKG_CONFIG) --libs inih)

.PHONY: fuzz
fuzz: $(BUILD)/fuzz/policy
	$< -max_total_time=$(FUZZ_SECONDS) -timeout=10 -dict=tests/fuzz/policy.dict \
		-artifact_prefix=$(BUILD)/fuzz/ $(BUILD)/fuzz/corpus dist/examples
