/* SPDX-License-Identifier: GPL-2.0-only */
/* Queries about files that are being read. Each result arrives as an event. None blocks. */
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

/* Runs a query. Returns false if BPF no longer has a record of the file or inode. */
bool querier_ask(const struct querier *querier, const struct read_query *request);

/*
 * Sends a holder_event, which says whether process @pid has a descriptor for the file, and what the
 * process's memory limit is.
 */
void querier_ask_holder(const struct querier *querier, uint64_t file_id, uint32_t pid,
			uint64_t cookie);

/* These delete BPF's record. A file is announced again at its next miss or marker hit. */
void querier_forget_file(const struct querier *querier, uint64_t file_id);
void querier_forget_inode(const struct querier *querier, uint64_t inode_id);
