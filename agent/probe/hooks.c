/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/hooks.h"

#include <bpf/btf.h>
#include <bpf/libbpf.h>
#include <stdio.h>
#include <string.h>

#define SIGNATURE_BYTES 256
#define TRACEPOINT_SECTION "tp_btf/"

REGISTRY(hook_sets);

static const struct btf_type *unqualified(const struct btf *btf, uint32_t id)
{
	const struct btf_type *type = btf__type_by_id(btf, id);

	while (btf_is_mod(type) || btf_is_typedef(type))
		type = btf__type_by_id(btf, type->type);
	return type;
}

static void describe_parameters(const struct btf *btf, const struct btf_type *prototype, int first,
				char text[SIGNATURE_BYTES])
{
	size_t used = 0;

	text[0] = '\0';
	for (int i = first; i < btf_vlen(prototype) && used < SIGNATURE_BYTES; i++) {
		const struct btf_type *type = unqualified(btf, btf_params(prototype)[i].type);
		bool pointer = btf_is_ptr(type);
		const char *name;

		if (pointer)
			type = unqualified(btf, type->type);
		name = btf_is_void(type)      ? "void" :
		       btf_is_composite(type) ? btf__name_by_offset(btf, type->name_off) :
						"int";
		used += (size_t)snprintf(text + used, SIGNATURE_BYTES - used, "%s%s%s",
					 i > first ? "," : "", name, pointer ? "*" : "");
	}
}

static bool signature_fits(const char *wanted, const char *found)
{
	const char *more = strstr(wanted, ",...");
	size_t length = more ? (size_t)(more - wanted) : strlen(wanted);

	return !strncmp(wanted, found, length) &&
	       (!found[length] || (more && found[length] == ','));
}

static bool hook_fits(const struct hook *hook, const struct bpf_object *object,
		      const struct btf *kernel, char *reason, size_t reason_size)
{
	const char *section =
		bpf_program__section_name(bpf_object__find_program_by_name(object, hook->program));
	bool tracepoint = !strncmp(section, TRACEPOINT_SECTION, strlen(TRACEPOINT_SECTION));
	const char *kind = tracepoint ? "tracepoint" : "function", *target;
	char name[128], found[SIGNATURE_BYTES];
	const struct btf_type *type;
	int id;

	if (!hook->signature)
		return true;
	target = strchr(section, '/') + 1;
	snprintf(name, sizeof(name), "%s%s", tracepoint ? "btf_trace_" : "", target);
	id = btf__find_by_name_kind(kernel, name, tracepoint ? BTF_KIND_TYPEDEF : BTF_KIND_FUNC);
	if (id < 0) {
		snprintf(reason, reason_size, "the kernel has no %s %s", kind, target);
		return false;
	}
	/*
	 * A tracepoint's type is a pointer to a function. That function's first parameter is not an
	 * argument of the event, so it is skipped.
	 */
	type = btf__type_by_id(kernel, (uint32_t)id);
	if (tracepoint)
		type = btf__type_by_id(kernel, type->type);
	describe_parameters(kernel, btf__type_by_id(kernel, type->type), tracepoint, found);
	if (signature_fits(hook->signature, found))
		return true;
	snprintf(reason, reason_size, "the kernel's %s %s takes (%s), not (%s)", kind, target,
		 found, hook->signature);
	return false;
}

const struct hook_set *hooks_choose(const char *source, const struct bpf_object *object,
				    const struct btf *kernel, char *reason, size_t reason_size)
{
	const struct hook_set *set, *best = NULL, *best_unfit = NULL;

	registry_for_each(hook_sets, set) {
		const struct hook *hook = set->hooks;
		char lack[2 * SIGNATURE_BYTES];

		if (strcmp(set->source, source) != 0 || (best && best->rank <= set->rank))
			continue;
		while (hook->program && hook_fits(hook, object, kernel, lack, sizeof(lack)))
			hook++;
		if (!hook->program) {
			best = set;
		} else if (!best_unfit || set->rank < best_unfit->rank) {
			best_unfit = set;
			snprintf(reason, reason_size, "%s", lack);
		}
	}
	return best;
}
