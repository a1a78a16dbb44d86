/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/duration.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define BLANKS " \t"

/* The units, largest first. Each unit's first name is the one that is printed. */
static const struct time_unit {
	uint64_t time_ns;
	const char *names[6];
} units[] = {
	{ 86400 * NS_PER_S, { "d", "day", "days" } },
	{ 3600 * NS_PER_S, { "h", "hr", "hrs", "hour", "hours" } },
	{ 60 * NS_PER_S, { "m", "min", "mins", "minute", "minutes" } },
	{ NS_PER_S, { "s", "sec", "secs", "second", "seconds" } },
	{ NS_PER_MS, { "ms", "msec" } },
	/* The micro sign, and the Greek letter that systemd prints for it. */
	{ NS_PER_US, { "us", "usec", "\xc2\xb5s", "\xce\xbcs" } },
	{ 1, { "ns", "nsec" } },
};

/* Returns the nanoseconds in the unit with that name, or 0 if there is no such unit. */
static uint64_t find_unit_ns(const char *name, size_t length)
{
	for (const struct time_unit *unit = units; unit < units + ARRAY_SIZE(units); unit++)
		for (const char *const *known = unit->names; *known; known++)
			if (strlen(*known) == length && !strncasecmp(*known, name, length))
				return unit->time_ns;
	return 0;
}

/* Adds the number and unit at *@text to @total_ns, and moves past them. */
static int add_term(const char **text, uint64_t *total_ns)
{
	const char *digit = *text, *name = digit + strspn(digit, "0123456789.");
	uint64_t term_ns = 0, unit_ns;
	size_t length;

	if (!isdigit((unsigned char)digit[*digit == '.']))
		return -EINVAL;
	name += strspn(name, BLANKS);
	length = strcspn(name, "0123456789." BLANKS);
	unit_ns = find_unit_ns(name, length);
	if (!unit_ns)
		return *name ? -EINVAL : -EDOM;
	for (; isdigit((unsigned char)*digit); digit++)
		if (__builtin_mul_overflow(term_ns, 10, &term_ns) ||
		    __builtin_add_overflow(term_ns, (uint64_t)(*digit - '0') * unit_ns, &term_ns))
			return -ERANGE;
	for (digit += *digit == '.'; isdigit((unsigned char)*digit); digit++) {
		unit_ns /= 10;
		if (__builtin_add_overflow(term_ns, (uint64_t)(*digit - '0') * unit_ns, &term_ns))
			return -ERANGE;
	}
	if (*digit == '.')
		return -EINVAL;
	*text = name + length + strspn(name + length, BLANKS);
	return __builtin_add_overflow(*total_ns, term_ns, total_ns) ? -ERANGE : 0;
}

int duration_parse(const char *text, uint64_t *time_ns)
{
	uint64_t total_ns = 0;

	if (!*text)
		return -EINVAL;
	/* A plain "0" needs no unit, since zero is the same in all of them. */
	if (!strcmp(text, "0"))
		text++;
	while (*text) {
		int err = add_term(&text, &total_ns);

		if (err)
			return err;
	}
	*time_ns = total_ns;
	return 0;
}

const char *duration_error(int err)
{
	if (err == -EDOM)
		return "has no unit: add us, ms, s, m or h";
	return err == -ERANGE ? "is too long" : "is not a time such as 2ms, 30s or 5m";
}

char *duration_format(char out[DURATION_TEXT_BYTES], uint64_t time_ns)
{
	const struct time_unit *unit = units;

	while (time_ns % unit->time_ns)
		unit++;
	snprintf(out, DURATION_TEXT_BYTES, "%" PRIu64 "%s", time_ns / unit->time_ns,
		 time_ns ? unit->names[0] : "");
	return out;
}
