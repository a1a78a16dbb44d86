/* SPDX-License-Identifier: GPL-2.0-only */
/* Choosing hooks, against the type information of made-up kernels. */
#include "probe/hooks.h"

#include <bpf/btf.h>
#include <string.h>

#include "probe/loader.h"
#include "seeded.h"

static const struct hook fault_hook[] = { { "file_fault", "address_space*,int" }, { 0 } };
static const struct hook_set preferred = { "made-up", "preferred", 0, fault_hook };
REGISTER(hook_sets, preferred);

static const struct hook added_hook[] = { { "folio_added", "folio*,..." }, { 0 } };
static const struct hook_set fallback = { "made-up", "fallback", 1, added_hook };
REGISTER(hook_sets, fallback);

/* A tracepoint that takes a pointer to the structure, then some integers. */
static void add_tracepoint(struct btf *btf, const char *name, const char *structure, int integers)
{
	int integer = btf__add_int(btf, "long", 8, 0), context = btf__add_ptr(btf, 0);
	int pointer = btf__add_ptr(btf, btf__add_struct(btf, structure, 0));
	int prototype = btf__add_func_proto(btf, 0);

	btf__add_func_param(btf, NULL, context);
	btf__add_func_param(btf, NULL, pointer);
	while (integers--)
		btf__add_func_param(btf, NULL, integer);
	assert_true(btf__add_typedef(btf, name, btf__add_ptr(btf, prototype)) > 0);
}

static const struct hook_set *choose(struct btf *kernel, char reason[LOADER_REASON_BYTES])
{
	struct loader loader = { 0 };
	const struct hook_set *set;

	assert_int_equal(loader_open(&loader), 0);
	set = hooks_choose("made-up", loader.object, kernel, reason, LOADER_REASON_BYTES);
	loader_unload(&loader);
	btf__free(kernel);
	return set;
}

static void the_best_set_that_the_kernel_has_is_chosen(void **state UNUSED)
{
	struct btf *kernel = btf__new_empty();
	char reason[LOADER_REASON_BYTES];

	add_tracepoint(kernel, "btf_trace_mm_filemap_add_to_page_cache", "folio", 0);
	add_tracepoint(kernel, "btf_trace_mm_filemap_fault", "address_space", 1);
	assert_ptr_equal(choose(kernel, reason), &preferred);
}

static void a_hook_whose_signature_has_changed_is_passed_over(void **state UNUSED)
{
	struct btf *kernel = btf__new_empty();
	char reason[LOADER_REASON_BYTES];

	add_tracepoint(kernel, "btf_trace_mm_filemap_add_to_page_cache", "folio", 2);
	add_tracepoint(kernel, "btf_trace_mm_filemap_fault", "address_space", 2);
	assert_ptr_equal(choose(kernel, reason), &fallback);
	assert_non_null(strstr(reason, "takes (address_space*,int,int), not (address_space*,int)"));
}

static void a_missing_hook_is_named(void **state UNUSED)
{
	struct btf *kernel = btf__new_empty();
	char reason[LOADER_REASON_BYTES];

	add_tracepoint(kernel, "btf_trace_mm_filemap_add_to_page_cache", "page", 0);
	assert_null(choose(kernel, reason));
	assert_string_equal(reason, "the kernel has no tracepoint mm_filemap_fault");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_best_set_that_the_kernel_has_is_chosen),
		cmocka_unit_test(a_hook_whose_signature_has_changed_is_passed_over),
		cmocka_unit_test(a_missing_hook_is_named),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
