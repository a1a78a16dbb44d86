/* SPDX-License-Identifier: GPL-2.0-only */
/* A simulation's result, for people and for programs. */
#pragma once

#include <stdio.h>

#include "simulate/simulation.h"

void simulation_print_text(FILE *out, const struct simulation *simulation);

/* Returns 0 or -ENOMEM. */
int simulation_print_json(FILE *out, const struct simulation *simulation);
