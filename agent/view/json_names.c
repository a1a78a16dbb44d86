/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/json_names.h"

#include <errno.h>

#include "util/container_names.h"
#include "util/table.h"

struct named_path {
	struct table_node node; /* the key is the table_key_of() of a cgroup's path */
	const struct container_names *names;
};

/* clang-format off */
#define RECORD struct container_names
const struct json_field json_name_fields[] = {
	{ .name = "namespace", .kind = FIELD_CHARS, .offset = offsetof(RECORD, pod_namespace),
	  .size = sizeof(MEMBER(pod_namespace)) },
	FIELD(pod),
	FIELD(container),
	{ 0 },
};
#undef RECORD
/* clang-format on */

/* Gives each row of @list that has a cgroup the names of that cgroup, which @index has by path. */
static int put_list_names(struct json_object *list, const struct table *index)
{
	static const struct container_names none;
	int err = 0;

	for (size_t i = 0; i < json_object_array_length(list) && !err; i++) {
		struct json_object *row = json_object_array_get_idx(list, i);
		const char *path = json_object_get_string(json_object_object_get(row, "cgroup"));
		const struct named_path *named =
			path ? table_find(index, table_key_of(path)) : NULL;

		if (path)
			err = json_put_fields(row, json_name_fields, named ? named->names : &none);
	}
	return err;
}

int json_put_row_names(struct json_object *document, const struct json_field *fields,
		       const struct snapshot *snapshot)
{
	const struct json_object *cgroups = json_object_object_get(document, "cgroups");
	struct table index = { 0 };
	int err = 0;

	for (size_t i = 0; i < snapshot->cgroups_count && !err; i++) {
		const struct container_names *names = &snapshot->cgroups[i].names;
		/*
		 * The path is taken from the document, where it is escaped as the rows' paths are.
		 */
		uint64_t key = table_key_of(json_object_get_string(
			json_object_object_get(json_object_array_get_idx(cgroups, i), "path")));
		struct named_path *named;

		if (!container_is_named(names) || table_find(&index, key))
			continue;
		named = table_add(&index, key, sizeof(*named));
		if (named)
			named->names = names;
		else
			err = -ENOMEM;
	}
	for (const struct json_field *field = fields; field->name && !err; field++)
		if (field->kind == FIELD_LIST)
			err = put_list_names(json_object_object_get(document, field->name), &index);
	table_clear(&index);
	return err;
}
