/* SPDX-License-Identifier: GPL-2.0-only */
/* libFuzzer's entry points, which have no header of their own. */
#pragma once

#include "util/base.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned int seed);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);

/* The path of a file that holds the data, until the next call. */
const char *fuzz_file(const uint8_t *data, size_t size);
