# SPDX-License-Identifier: GPL-2.0-only
# `make fuzz-history` fuzzes the history's reader for FUZZ_SECONDS. The system tests make a short run.

TEST_PROGRAMS += $(BUILD)/fuzz/history

$(BUILD)/fuzz/history: tests/fuzz/history.c $(wildcard $(addprefix agent/history/,entry.[ch] format.[ch] pages.[ch] plan.[ch]) agent/util/text.[ch])
	@mkdir -p $(@D)/history-corpus
	$(CLANG) $(AGENT_CFLAGS) -Wno-unknown-warning-option $(SANITIZE) -fsanitize=fuzzer -o $@ \
		$(filter %.c,$^) $(shell $(PKG_CONFIG) --libs zlib)

.PHONY: fuzz-history
fuzz-history: $(BUILD)/fuzz/history
	$< -max_total_time=$(FUZZ_SECONDS) -timeout=10 -artifact_prefix=$(BUILD)/fuzz/ \
		$(BUILD)/fuzz/history-corpus tests/history/version-1
