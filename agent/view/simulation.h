/* SPDX-License-Identifier: GPL-2.0-only */
/* Prints a simulation's result as text or as JSON. */
#pragma once

#include <stdio.h>

#include "simulate/simulation.h"

void simulation_print_text(FILE *out, const struct simulation *simulation);

/* Returns 0 or -ENOMEM. */
int simulation_print_json(FILE *out, const struct simulation *simulation);
