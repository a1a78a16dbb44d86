/* SPDX-License-Identifier: GPL-2.0-only */
/* The names of a pod or a container, as one piece of text. */
#pragma once

#include "events.h"
#include "util/base.h"

#define CONTAINER_LABEL_BYTES sizeof(struct container_names)

static inline bool container_is_named(const struct container_names *names)
{
	return names->pod[0] || names->container[0];
}

/*
 * Joins the names that are not empty with slashes. The result of container_label() lives until the
 * end of the enclosing block.
 */
#define container_label(names) container_format_label((char[CONTAINER_LABEL_BYTES]){ 0 }, (names))
char *container_format_label(char out[CONTAINER_LABEL_BYTES], const struct container_names *names);
