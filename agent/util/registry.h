/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Lists that the linker assembles, so that a command, a feature or a set of hooks is added by
 * adding its file. Entries come in link order, which is the order of the file names.
 */
#pragma once

#define REGISTER(list, object)                       \
	static const void *const registered_##object \
		__attribute__((used, section("pagepilot_" #list))) = &(object)

#define REGISTRY(list)                                                             \
	extern const void *const __start_pagepilot_##list[] __attribute__((weak)); \
	extern const void *const __stop_pagepilot_##list[] __attribute__((weak))

#define registry_for_each(list, entry)                            \
	for (const void *const *slot_ = __start_pagepilot_##list; \
	     slot_ < __stop_pagepilot_##list && ((entry) = *slot_); slot_++)
