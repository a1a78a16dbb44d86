/* SPDX-License-Identifier: GPL-2.0-only */
/* The output of `pagepilot history`. */
#pragma once

#include <stdio.h>

#include "history/catalog.h"

/* One table of programs and one of devices. */
void history_view_print(FILE *out, const struct catalog *catalog);

/* Prints one JSON document. Returns 0 or -ENOMEM. */
int history_view_print_json(FILE *out, const struct catalog *catalog);
