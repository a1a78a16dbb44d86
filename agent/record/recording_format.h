/* SPDX-License-Identifier: GPL-2.0-only */
/* The layout of a recording, which docs/recordings.md describes. Integers are little-endian. */
#pragma once

#include <zlib.h>

#include "util/base.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__,
	       "events are stored as they are in memory");

/*
 * A transfer that treats the file as text alters the high bit or the line ending, and is detected.
 */
#define RECORDING_MAGIC "\x89PPREC\r\n"
#define RECORDING_VERSION 1

/*
 * A recording that is cut short loses at most one block. Smaller blocks would only add headers and
 * system calls.
 */
#define RECORDING_BLOCK_EVENT_BYTES (64 * KIB)
/* This is well above the size that deflate produces for a block of incompressible data. */
#define RECORDING_BLOCK_STORED_BYTES (66 * KIB)

/*
 * This header is the same in every format version, so that any release can tell a newer file from a
 * damaged one.
 */
struct recording_header {
	char magic[8];
	uint32_t version;
	uint32_t header_crc;
};

/*
 * A block's header. It is followed by the next stored_bytes bytes of the zlib stream, which inflate
 * to whole events.
 */
struct recording_block {
	uint32_t stored_bytes;
	uint32_t event_bytes; /* 0 in the last block, which ends the stream */
	uint32_t stream_crc; /* covers all stored bytes so far, to detect a misplaced block too */
	uint32_t header_crc; /* so that a damaged length is not mistaken for a truncated file */
};

#define RECORDING_HEADER_CRC(header) \
	((uint32_t)crc32(0, (const Bytef *)(header), offsetof(typeof(*(header)), header_crc)))

static inline size_t recording_padded_bytes(size_t event_bytes)
{
	return roundup(event_bytes, 8);
}
