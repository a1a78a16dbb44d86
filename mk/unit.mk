# SPDX-License-Identifier: GPL-2.0-only
# Each tests/unit/NAME_test.c is a cmocka program, linked with the agent under ASan and UBSan.

SANITIZED_OBJECTS := $(patsubst %.c,$(BUILD)/sanitized/%.o,$(filter-out %/main.c,$(AGENT_SOURCES)))
UNIT_SUPPORT := $(patsubst %.c,$(BUILD)/sanitized/%.o,$(filter-out %_test.c,$(wildcard tests/unit/*.c)))
UNIT_TESTS := $(patsubst tests/unit/%.c,$(BUILD)/unit/%,$(wildcard tests/unit/*_test.c))

.PHONY: unit-tests
unit-tests: $(UNIT_TESTS)

$(BUILD)/sanitized/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(AGENT_CFLAGS) $(SANITIZE) -MMD -MP -c -o $@ $<

$(filter $(BUILD)/sanitized/agent/probe/%,$(SANITIZED_OBJECTS)): $(SKELETON)

$(BUILD)/sanitized/agent.a: $(SANITIZED_OBJECTS) $(UNIT_SUPPORT)
	@rm -f $@
	$(AR) qcs $@ $^

$(BUILD)/unit/%: $(BUILD)/sanitized/tests/unit/%.o $(BUILD)/sanitized/agent.a
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) -o $@ $^ $(AGENT_LIBS) -lcmocka

# The whole agent under the sanitizers, for system tests: PAGEPILOT=build/sanitized/pagepilot.
$(BUILD)/sanitized/pagepilot: $(SANITIZED_OBJECTS) $(BUILD)/sanitized/agent/cmd/main.o
	$(CC) $(SANITIZE) -o $@ $^ $(AGENT_LIBS)
