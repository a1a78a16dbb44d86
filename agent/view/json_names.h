/* SPDX-License-Identifier: GPL-2.0-only */
/* The JSON fields "namespace", "pod" and "container", which stand beside every cgroup's path. */
#pragma once

#include "track/snapshot.h"
#include "view/json_fields.h"

/* The fields of a struct container_names. */
extern const struct json_field json_name_fields[];

/*
 * Adds the names to each row that has a "cgroup", in every list of @document, which was made from
 * @snapshot with @fields. Returns 0 or -ENOMEM.
 */
int json_put_row_names(struct json_object *document, const struct json_field *fields,
		       const struct snapshot *snapshot);
