/* SPDX-License-Identifier: GPL-2.0-only */
#include "policy/decode.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>

#define UTF8_MARK "\xef\xbb\xbf"
#define UTF8_NO_BREAK_SPACE "\xc2\xa0"

/*
 * Returns the name of the UTF-16 or UTF-32 encoding in use, or NULL for neither. A policy starts
 * with a byte-order mark or an ASCII character, whose zero bytes reveal the encoding.
 */
static const char *wide_encoding(const char *bytes, size_t size)
{
	if (size >= 4 && !bytes[2] && !bytes[3] && bytes[0])
		return "UTF-32LE";
	if (size >= 4 && !bytes[0] && !bytes[1] && bytes[3])
		return "UTF-32BE";
	if (size >= 2 && (!memcmp(bytes, "\xff\xfe", 2) || (bytes[0] && !bytes[1])))
		return "UTF-16LE";
	if (size >= 2 && (!memcmp(bytes, "\xfe\xff", 2) || (!bytes[0] && bytes[1])))
		return "UTF-16BE";
	return NULL;
}

/* On entry @length is the size of @out. Stops at the first invalid byte. */
static int convert(const char *encoding, const char *bytes, size_t size, char *out, size_t *length)
{
	iconv_t converter = iconv_open("UTF-8", encoding);
	char *in = (char *)bytes;
	size_t room = *length;
	int err;

	*length = 0;
	if (converter == (iconv_t)-1)
		return -ENOTSUP;
	*length = room;
	err = iconv(converter, &in, &size, &out, &room) == (size_t)-1 ? -EILSEQ : 0;
	*length -= room;
	iconv_close(converter);
	return err;
}

static bool skip(const char **text, const char *prefix)
{
	bool found = !strncmp(*text, prefix, strlen(prefix));

	*text += found ? strlen(prefix) : 0;
	return found;
}

/*
 * Normalizes line endings and no-break spaces in place. Also drops byte-order marks wherever they
 * are, since files may have been concatenated. Returns the last line's number.
 */
static unsigned int tidy(char *text)
{
	unsigned int line = 1;
	const char *in = text;

	while (*in) {
		if (skip(&in, "\r\n") || skip(&in, "\r") || skip(&in, "\n")) {
			*text++ = '\n';
			line++;
		} else if (skip(&in, UTF8_NO_BREAK_SPACE)) {
			*text++ = ' ';
		} else if (!skip(&in, UTF8_MARK)) {
			*text++ = *in++;
		}
	}
	*text = '\0';
	return line;
}

int decode_text(const char *bytes, size_t size, char **text, unsigned int *line)
{
	const char *encoding = wide_encoding(bytes, size);
	/* Two bytes of UTF-16 make at most three of UTF-8. */
	size_t length = encoding ? 2 * size : size;
	char *out = calloc(length + 1, 1);
	int err = 0;

	if (!out)
		return -ENOMEM;
	if (encoding)
		err = convert(encoding, bytes, size, out, &length);
	else
		memcpy(out, bytes, size);
	if (!err && strlen(out) != length)
		err = -EILSEQ;
	*line = tidy(out);
	if (err)
		free(out);
	else
		*text = out;
	return err;
}
