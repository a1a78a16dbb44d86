/* SPDX-License-Identifier: GPL-2.0-only */
/* For a worker: doing I/O on another process's account, and then without privilege. */
#pragma once

#include "util/base.h"

/* Joins the cgroups that limit the process's memory and I/O, and takes its I/O priority. */
int enlist_with(uint32_t pid);

/* Becomes nobody, for good. */
int enlist_drop_privileges(void);
