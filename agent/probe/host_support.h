/* SPDX-License-Identifier: GPL-2.0-only */
/* What this kernel and these privileges allow, apart from BPF. For `doctor`; changes no setting. */
#pragma once

#include "probe/support.h"

/* Fills in one row for each feature, up to @max_rows. Returns the number of rows. */
size_t host_check_support(struct probe_support *rows, size_t max_rows);

/* Whether a bdi belongs to an NFS mount that this process can see. */
bool host_bdi_is_nfs(const char *bdi);
