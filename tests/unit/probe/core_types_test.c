/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/core_types.h"

#include <bpf/btf.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include <cmocka.h>

#include "util/base.h"

/* Two structs named "file", as a kernel may have; the first embeds "path" and points to "inode". */
static struct btf *make_kernel(void)
{
	struct btf *btf = btf__new_empty();
	int number = btf__add_int(btf, "int", 4, BTF_INT_SIGNED);
	int pointer = btf__add_ptr(btf, btf__add_struct(btf, "inode", 600));
	int array = btf__add_array(btf, number, number, 3);
	int path = btf__add_struct(btf, "path", 12);

	btf__add_field(btf, "words", array, 0, 0);
	path = btf__add_const(btf, path);
	btf__add_struct(btf, "file", 32);
	btf__add_field(btf, "f_inode", pointer, 0, 0);
	btf__add_field(btf, "f_path", path, 128, 0);
	btf__add_struct(btf, "file", 0);
	btf__add_enum(btf, "pageflags", 4);
	btf__add_enum_value(btf, "PG_head", 6);
	return btf;
}

static const struct btf_type *named(const struct btf *btf, const char *name)
{
	int id = btf__find_by_name(btf, name);

	assert_true(id > 0);
	return btf__type_by_id(btf, (uint32_t)id);
}

static void named_types_keep_their_layout_and_others_are_left_out(void **state UNUSED)
{
	struct btf *kernel = make_kernel(), *programs = btf__new_empty(), *copy;
	const struct btf_member *members;
	int fd, files = 0;
	char path[64];

	btf__add_struct(programs, "file___6_12", 0);
	btf__add_enum(programs, "pageflags", 4);
	fd = core_types_extract(kernel, programs);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	copy = btf__parse(path, NULL);
	assert_non_null(copy);

	members = btf_members(named(copy, "file"));
	assert_true(btf_is_ptr(btf__type_by_id(copy, members[0].type)));
	assert_int_equal(members[1].offset, 128);
	assert_int_equal(btf__resolve_type(copy, members[1].type), btf__find_by_name(copy, "path"));
	assert_int_equal(btf__resolve_size(copy, btf_members(named(copy, "path"))->type), 12);
	assert_int_equal(btf_enum(named(copy, "pageflags"))->val, 6);
	assert_true(btf__find_by_name(copy, "inode") < 0);
	for (uint32_t id = 1; id < btf__type_cnt(copy); id++)
		files += btf__type_by_id(copy, id)->name_off == named(copy, "file")->name_off;
	assert_int_equal(files, 2);
	close(fd);
	btf__free(copy);
	btf__free(programs);
	btf__free(kernel);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(named_types_keep_their_layout_and_others_are_left_out),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
