/* SPDX-License-Identifier: GPL-2.0-only */
/* Converts a policy file's encoding and line endings to those that the parser reads. */
#pragma once

#include "util/base.h"

/*
 * Sets @text to a string that the caller frees. The string is in UTF-8, or in the file's own 8-bit
 * encoding, and its lines end in "\n". Returns 0, -ENOMEM, -ENOTSUP if the C library lacks the
 * encoding, or -EILSEQ with the number of the invalid line in @line.
 */
int decode_text(const char *bytes, size_t size, char **text, unsigned int *line);
