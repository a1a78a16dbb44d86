/* SPDX-License-Identifier: GPL-2.0-only */
#include "history/workload.h"

#include <string.h>

#include "util/text.h"

#define DIGITS "0123456789"
#define LETTERS "abcdefghijklmnopqrstuvwxyz"
/*
 * Kubernetes ends a generated name with 5 of these characters. It first cuts the prefix, so that
 * the whole name has at most 63 characters.
 */
#define RANDOM_CHARS "bcdfghjklmnpqrstvwxz2456789"
#define RANDOM_LENGTH 5
#define GENERATED_LENGTH_MAX 63
/* A Deployment's template hash is a 32-bit decimal number, with these in place of the digits. */
#define HASH_CHARS "456789bcdf"
#define HASH_LENGTH_MIN 6
#define HASH_LENGTH_MAX 10
/* A CronJob names each Job after its scheduled time, in minutes since 1970. */
#define MINUTES_LENGTH 8
/* Compose ends the name of a one-off container with 12 random characters, and Swarm with 25. */
#define CONTAINER_SUFFIX_MIN 12

#define NAME_BYTES sizeof(((struct container_names *)0)->pod)

/* Whether the part of a name at @part, up to a dash or the end, is made of @chars. */
static bool is_made_of(const char *part, const char *chars, size_t min_length, size_t max_length)
{
	size_t length = strcspn(part, "-");

	return length >= min_length && length <= max_length && strspn(part, chars) == length;
}

static void replace_part(char *part)
{
	const char *rest = strchrnul(part, '-');

	memmove(part + 1, rest, strlen(rest) + 1);
	*part = '*';
}

/* Returns the part of @name in front of the dash at @dash, or NULL if that is the first part. */
static char *part_before(char *name, const char *dash)
{
	char *before = memrchr(name, '-', (size_t)(dash - name));

	return before ? before + 1 : NULL;
}

void workload_mask_pod(char *name)
{
	size_t length = strlen(name);
	char *suffix = name + minus(length, RANDOM_LENGTH), *part;

	if (suffix == name || strspn(suffix, RANDOM_CHARS) != RANDOM_LENGTH ||
	    (suffix[-1] != '-' && length != GENERATED_LENGTH_MAX))
		return;
	replace_part(suffix);
	/* The name was cut, perhaps within the hash or the time. */
	if (suffix[-1] != '-') {
		*suffix = '\0';
		part = part_before(name, suffix);
		if (part && (is_made_of(part, HASH_CHARS, 1, HASH_LENGTH_MAX) ||
			     is_made_of(part, DIGITS, 1, MINUTES_LENGTH)))
			text_copy(part, NAME_BYTES - (size_t)(part - name), "*-*");
		return;
	}
	part = part_before(name, suffix - 1);
	if (part && is_made_of(part, HASH_CHARS, HASH_LENGTH_MIN, HASH_LENGTH_MAX)) {
		replace_part(part);
		return;
	}
	/* An indexed Job has its index between the time and the random characters. */
	if (part && is_made_of(part, DIGITS, 1, MINUTES_LENGTH - 1))
		part = part_before(name, part - 1);
	if (part && is_made_of(part, DIGITS, MINUTES_LENGTH, MINUTES_LENGTH))
		replace_part(part);
}

/* Replaces with "*" a long random ending, as in "shop-web-run-5f1c0a9be3d2". */
static void mask_container(char *name)
{
	char *part = name + strlen(name);

	while (part > name && strchr(LETTERS DIGITS, part[-1]))
		part--;
	if (part > name && strlen(part) >= CONTAINER_SUFFIX_MIN &&
	    (strspn(part, DIGITS "abcdef") == strlen(part) ||
	     (part[-1] == '.' && strpbrk(part, DIGITS))))
		replace_part(part);
}

static bool are_equal_masked(const char *a, const char *b, void (*mask)(char *name))
{
	char masked_a[NAME_BYTES], masked_b[NAME_BYTES];

	text_copy(masked_a, sizeof(masked_a), a);
	text_copy(masked_b, sizeof(masked_b), b);
	mask(masked_a);
	mask(masked_b);
	return !strcmp(masked_a, masked_b);
}

/* A container that was given no name is called "adjective_surname", with a digit after a clash. */
static bool looks_made_up(const char *name)
{
	size_t first = strspn(name, LETTERS);
	size_t second = name[first] == '_' ? strspn(name + first + 1, LETTERS) : 0;
	const char *rest = name + first + 1 + second;

	return first && second && (!*rest || (strchr(DIGITS, *rest) && !rest[1]));
}

enum workload_relation workload_compare(const struct container_names *a,
					const struct container_names *b)
{
	if (a->pod[0] || b->pod[0]) {
		bool other_container = a->container[0] && b->container[0] &&
				       strcmp(a->container, b->container) != 0;

		if (other_container || strcmp(a->pod_namespace, b->pod_namespace) != 0)
			return WORKLOAD_UNRELATED;
		return are_equal_masked(a->pod, b->pod, workload_mask_pod) ? WORKLOAD_SAME :
									     WORKLOAD_UNRELATED;
	}
	if (are_equal_masked(a->container, b->container, mask_container))
		return WORKLOAD_SAME;
	return looks_made_up(a->container) && looks_made_up(b->container) ? WORKLOAD_UNKNOWN :
									    WORKLOAD_UNRELATED;
}
