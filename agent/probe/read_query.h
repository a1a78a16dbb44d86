/* SPDX-License-Identifier: GPL-2.0-only */
/* Questions about files that are being read. Each answer arrives as an event. None blocks. */
#pragma once

#include "probe/probe.h"

struct querier {
	struct probe *probe;
	int query_fd;
	int iterator_fd;
	int files_fd;
	int inodes_fd;
};

void querier_init(struct querier *querier, struct probe *probe);

/* Returns whether an answer will come: the kernel may have dropped the inode. */
bool querier_ask(const struct querier *querier, const struct read_query *request);

/* Sends a holder_event. */
void querier_ask_holder(const struct querier *querier, uint64_t file_id, uint32_t pid,
			uint64_t cookie);

/* The kernel side drops its record, and will introduce the file anew. */
void querier_forget_file(const struct querier *querier, uint64_t file_id);
void querier_forget_inode(const struct querier *querier, uint64_t inode_id);
