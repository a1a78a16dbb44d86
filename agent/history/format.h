/* SPDX-License-Identifier: GPL-2.0-only */
/* Encodes and decodes the file that holds an entry. docs/history.md describes the format. */
#pragma once

#include "history/entry.h"

#define FORMAT_VERSION 1
/* The header holds the magic number, the version, and a checksum of everything after the header. */
#define FORMAT_HEADER_BYTES 16
#define FORMAT_GROUP_BYTES 28
#define FORMAT_BYTES_MAX (24 * MIB)
/* Group numbers are stored in 32 bits, which covers files of 1 PiB. */
#define FORMAT_GROUP_MAX UINT32_MAX

/* The size of what format_encode() would produce. */
size_t format_size(const struct history_entry *entry);

/* Writes format_size() bytes to @out. */
void format_encode(const struct history_entry *entry, uint8_t *out);

/*
 * Returns 0 and sets *entry, which the caller frees with entry_free(). Otherwise returns -EBADMSG
 * if the bytes are damaged, -EPROTONOSUPPORT if their version is above FORMAT_VERSION, or -ENOMEM.
 */
int format_decode(const uint8_t *bytes, size_t size, struct history_entry **entry);
