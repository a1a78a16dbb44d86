/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/size.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* A size may have at most two decimals, since in some locales "1.024M" would mean 1024M. */
#define DECIMALS_SCALE_MAX 100

static const char units[] = "BKMGT";

static int parse_unit(const char *text, unsigned int *shift)
{
	const char *unit = strchr(units, toupper((unsigned char)*text));

	if (!*text)
		return -EDOM;
	if (!unit)
		return -EINVAL;
	*shift = 10 * (unsigned int)(unit - units);
	text++;
	/* "M", "Mi", "MB" or "MiB". */
	if (*shift) {
		text += toupper((unsigned char)*text) == 'I';
		text += toupper((unsigned char)*text) == 'B';
	}
	return *text ? -EINVAL : 0;
}

int size_parse(const char *text, uint64_t *bytes)
{
	uint64_t whole = 0, decimals = 0, scale = 1;
	unsigned int shift = 0;
	int err;

	if (!isdigit((unsigned char)*text))
		return -EINVAL;
	for (; isdigit((unsigned char)*text); text++)
		if (__builtin_mul_overflow(whole, 10, &whole) ||
		    __builtin_add_overflow(whole, *text - '0', &whole))
			return -ERANGE;
	if (*text == '.' && isdigit((unsigned char)text[1]))
		for (text++; isdigit((unsigned char)*text) && scale < DECIMALS_SCALE_MAX; text++) {
			decimals = decimals * 10 + (uint64_t)(*text - '0');
			scale *= 10;
		}
	err = parse_unit(text + strspn(text, " \t"), &shift);
	if (err && !(err == -EDOM && !whole && !decimals))
		return err;
	if (whole > UINT64_MAX >> shift)
		return -ERANGE;
	*bytes = (whole << shift) + (decimals << shift) / scale;
	return 0;
}

const char *size_error(int err)
{
	if (err == -EDOM)
		return "has no unit: add K, M or G";
	return err == -ERANGE ? "is too large" : "is not a size such as 128K or 2M";
}

char *size_format(char out[SIZE_TEXT_BYTES], uint64_t bytes)
{
	const char *unit = units;

	for (; bytes && bytes % KIB == 0 && unit[1]; unit++)
		bytes /= KIB;
	snprintf(out, SIZE_TEXT_BYTES, "%" PRIu64 "%.*s", bytes, bytes != 0, unit);
	return out;
}
