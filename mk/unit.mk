# SPDX-License-Identifier: GPL-2.0-only
# Each NAME_test.c below tests/unit is a cmocka program, linked with the agent under ASan and UBSan.

SANITIZED_OBJECTS := $(patsubst %.c,$(BUILD)/sanitized/%.o,$(filter-out %/main.c,$(AGENT_SOURCES)))
UNIT_SOURCES := $(sort $(shell find tests/unit -name '*.c' 2>/dev/null))
UNIT_SUPPORT := $(patsubst %.c,$(BUILD)/sanitized/%.o,$(filter-out %_test.c,$(UNIT_SOURCES)))
UNIT_TESTS := $(patsubst tests/unit/%.c,$(BUILD)/unit/%,$(filter %_test.c,$(UNIT_SOURCES)))

.PHONY: unit-tests
unit-tests: $(UNIT_TESTS)

$(BUILD)/sanitized/tests/unit/%.o: AGENT_CPPFLAGS += -Itests/unit
$(BUILD)/lint/tests/unit/%.tidy: AGENT_CPPFLAGS += -Itests/unit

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
