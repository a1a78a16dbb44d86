/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/core_types.h"

#include <bpf/btf.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "util/table.h"

struct extract {
	const struct btf *kernel;
	struct btf *copy;
	uint32_t *copied_ids; /* for each of the kernel's types, its ID in the copy, or 0 */
};

/* Returns a key for the name without its ___suffix, or 0 if CO-RE would not look the type up. */
static uint64_t name_key(const struct btf *btf, uint32_t id)
{
	const struct btf_type *type = btf__type_by_id(btf, id);
	const char *name, *suffix;
	char plain[128];

	if (!type->name_off ||
	    !(btf_is_composite(type) || btf_is_any_enum(type) || btf_is_typedef(type)))
		return 0;
	name = btf__name_by_offset(btf, type->name_off);
	suffix = strstr(name, "___");
	if (!suffix)
		return table_key_of(name);
	snprintf(plain, sizeof(plain), "%.*s", (int)(suffix - name), name);
	return table_key_of(plain);
}

/*
 * Copies the type, unless that has been done, and changes *@id to the copy's. Returns 0 or -errno.
 */
static int copy_type(struct extract *extract, uint32_t *id)
{
	int added;

	if (*id && !extract->copied_ids[*id]) {
		added = btf__add_type(extract->copy, extract->kernel,
				      btf__type_by_id(extract->kernel, *id));
		if (added < 0)
			return added;
		extract->copied_ids[*id] = (uint32_t)added;
	}
	*id = extract->copied_ids[*id];
	return 0;
}

/* Returns the place of the @n-th type ID that @type holds, or NULL if it has no more. */
static uint32_t *reference_of(const struct btf *btf, uint32_t id, uint32_t n)
{
	struct btf_type *type = (struct btf_type *)btf__type_by_id(btf, id);

	if (btf_is_composite(type))
		return n < btf_vlen(type) ? &btf_members(type)[n].type : NULL;
	if (btf_is_array(type))
		return n == 0 ? &btf_array(type)->type :
		       n == 1 ? &btf_array(type)->index_type :
				NULL;
	return !n && (btf_is_mod(type) || btf_is_typedef(type) || btf_is_ptr(type)) ? &type->type :
										      NULL;
}

/*
 * Copies the types that the copied types refer to, recursively. Pointers and typedefs of functions
 * are made to refer to void, since relocation reaches a function's typedef only through a pointer
 * or by its name.
 */
static int copy_references(struct extract *extract)
{
	for (uint32_t id = 1; id < btf__type_cnt(extract->copy); id++) {
		for (uint32_t n = 0; reference_of(extract->copy, id, n); n++) {
			uint32_t target = *reference_of(extract->copy, id, n);
			int err;

			if (btf_is_ptr(btf__type_by_id(extract->copy, id)) ||
			    btf_is_func_proto(btf__type_by_id(extract->kernel, target)))
				target = 0;
			err = copy_type(extract, &target);
			if (err)
				return err;
			/* Adding a type may have moved the others, so the place is found again. */
			*reference_of(extract->copy, id, n) = target;
		}
	}
	return 0;
}

static int copy_named(struct extract *extract, const struct btf *programs)
{
	struct table names = { 0 };
	int err = 0;

	for (uint32_t id = 1; id < btf__type_cnt(programs) && !err; id++) {
		uint64_t key = name_key(programs, id);

		if (key && !table_find(&names, key) &&
		    !table_add(&names, key, sizeof(struct table_node)))
			err = -ENOMEM;
	}
	for (uint32_t id = 1; id < btf__type_cnt(extract->kernel) && !err; id++) {
		uint64_t key = name_key(extract->kernel, id);

		if (key && table_find(&names, key))
			err = copy_type(extract, &(uint32_t){ id });
	}
	table_clear(&names);
	return err;
}

static int write_to_memfd(const struct btf *btf)
{
	uint32_t size;
	const void *data = btf__raw_data(btf, &size);
	int fd = data ? memfd_create("core-types", MFD_CLOEXEC) : -1;

	if (fd < 0)
		return -errno;
	if (write(fd, data, size) == (ssize_t)size)
		return fd;
	close(fd);
	return -EIO;
}

int core_types_extract(const struct btf *kernel, const struct btf *programs)
{
	struct extract extract = { .kernel = kernel,
				   .copy = btf__new_empty(),
				   .copied_ids = calloc(btf__type_cnt(kernel), sizeof(uint32_t)) };
	int result = -ENOMEM;

	if (extract.copy && extract.copied_ids)
		result = copy_named(&extract, programs)	   ?:
				 copy_references(&extract) ?:
							     write_to_memfd(extract.copy);
	btf__free(extract.copy);
	free(extract.copied_ids);
	return result;
}
