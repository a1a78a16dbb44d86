# SPDX-License-Identifier: GPL-2.0-only
# `make fuzz-recordings` fuzzes every command that reads a recording; see docs/recordings.md.

RECORDING_FUZZ := $(BUILD)/fuzz/recording
RECORDING_FUZZ_OBJECTS := $(patsubst %.c,$(RECORDING_FUZZ).objects/%.o,\
	$(filter-out %/main.c,$(AGENT_SOURCES)) $(wildcard tests/fuzz/recording/*.c))
TEST_PROGRAMS += $(RECORDING_FUZZ)

# The simulator's loops run for every page: sanitized, but counting their branches would take most of the time.
FUZZ_COVERAGE = -fsanitize=fuzzer-no-link
$(patsubst %,$(RECORDING_FUZZ).objects/agent/%.o,simulate/cache simulate/readahead simulate/recent \
	util/table model/ondemand model/interleaved): FUZZ_COVERAGE =

# Warnings are left to the main build and to lint.
$(RECORDING_FUZZ).objects/%.o: %.c
	@mkdir -p $(@D)
	$(CLANG) $(AGENT_CFLAGS) -w $(SANITIZE) $(FUZZ_COVERAGE) \
		-MMD -MP -c -o $@ $<

$(filter $(RECORDING_FUZZ).objects/agent/probe/%,$(RECORDING_FUZZ_OBJECTS)): $(SKELETON)

$(RECORDING_FUZZ): $(RECORDING_FUZZ_OBJECTS)
	$(CLANG) $(SANITIZE) -fsanitize=fuzzer -o $@ $^ $(AGENT_LIBS)

.PHONY: fuzz-recordings
fuzz-recordings: $(RECORDING_FUZZ)
	@mkdir -p $<.corpus
	$< -max_total_time=$(FUZZ_SECONDS) -timeout=60 -close_fd_mask=3 -artifact_prefix=$<. \
		$<.corpus tests/recordings
