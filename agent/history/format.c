/* SPDX-License-Identifier: GPL-2.0-only */
#include "history/format.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#include "util/container_names.h"
#include "util/text.h"

#define MAGIC "PGPLHIST"
#define MAGIC_BYTES 8
#define PAGE_SHIFT_MIN 12
#define PAGE_SHIFT_MAX 16

/*
 * The code_*() functions describe the layout once, for three uses. They decode if @in is set,
 * encode if @out is set, and only measure the encoded size if neither is set.
 */
struct codec {
	const uint8_t *in;
	uint8_t *out;
	size_t size; /* the number of bytes at @in */
	size_t position;
	int err; /* the first error; nothing more is decoded after it */
};

static bool check(struct codec *codec, bool condition, int err)
{
	if (!condition && !codec->err)
		codec->err = err;
	return !codec->err;
}

static bool has_bytes(struct codec *codec, uint64_t bytes)
{
	return check(codec, bytes <= codec->size - codec->position, -EBADMSG);
}

/* Codes a little-endian number. Returns the number read when decoding, and otherwise @value. */
static uint64_t code_number(struct codec *codec, uint64_t value, size_t bytes)
{
	if (codec->in) {
		value = 0;
		if (!has_bytes(codec, bytes))
			return 0;
		for (size_t i = 0; i < bytes; i++)
			value |= (uint64_t)codec->in[codec->position + i] << 8 * i;
	}
	for (size_t i = 0; codec->out && i < bytes; i++)
		codec->out[codec->position + i] = (uint8_t)(value >> 8 * i);
	codec->position += bytes;
	return value;
}

#define code(codec, field, bytes) ((field) = (typeof(field))code_number(codec, field, bytes))

static void encode_text(struct codec *codec, const char *text)
{
	size_t length = code_number(codec, text ? strlen(text) : 0, 2);

	if (codec->out && text)
		memcpy(codec->out + codec->position, text, length);
	codec->position += length;
}

static void code_text(struct codec *codec, char **text)
{
	const char *from;
	size_t length;

	if (!codec->in) {
		encode_text(codec, *text);
		return;
	}
	length = code_number(codec, 0, 2);
	from = (const char *)codec->in + codec->position;
	if (!has_bytes(codec, length) ||
	    !check(codec, length < PATH_MAX && !memchr(from, 0, length), -EBADMSG))
		return;
	*text = strndup(from, length);
	check(codec, *text, -ENOMEM);
	codec->position += length;
}

/*
 * A container's names follow its cgroup's path in one text, after a newline, which no such path can
 * contain. A release that knows nothing of the names still reads the entry. Returns that text in
 * @out, or the path alone if there are no names or no room for them.
 */
static const char *join_names(const struct program_list *list, char out[PATH_MAX])
{
	const struct container_names *names = &list->names;

	if (!container_is_named(names) ||
	    snprintf(out, PATH_MAX, "%s\n%s/%s/%s", list->cgroup, names->pod_namespace, names->pod,
		     names->container) >= PATH_MAX)
		return list->cgroup;
	return out;
}

static void code_cgroup(struct codec *codec, struct program_list *list)
{
	struct container_names *names = &list->names;
	char whole[PATH_MAX], *rest;
	const char *joined;
	size_t length;

	if (!codec->in) {
		encode_text(codec, join_names(list, whole));
		return;
	}
	code_text(codec, &list->cgroup);
	rest = list->cgroup;
	if (!rest)
		return;
	length = strlen(rest);
	strsep(&rest, "\n");
	text_copy(names->pod_namespace, sizeof(names->pod_namespace), strsep(&rest, "/") ?: "");
	text_copy(names->pod, sizeof(names->pod), strsep(&rest, "/") ?: "");
	text_copy(names->container, sizeof(names->container), rest ?: "");
	/* Joining the names again gives a different text if a name is missing or too long. */
	joined = join_names(list, whole);
	check(codec,
	      strlen(joined) == length &&
		      !memcmp(joined, codec->in + codec->position - length, length),
	      -EBADMSG);
}

static void code_pages(struct codec *codec, struct page_set *set)
{
	size_t count = code_number(codec, set->count, 4);

	if (!codec->in && !codec->out) {
		codec->position += count * FORMAT_GROUP_BYTES;
		return;
	}
	if (codec->in && count && has_bytes(codec, (uint64_t)count * FORMAT_GROUP_BYTES)) {
		set->groups = calloc(count, sizeof(*set->groups));
		if (check(codec, set->groups, -ENOMEM))
			set->count = set->capacity = count;
	}
	for (size_t i = 0; i < set->count && !codec->err; i++) {
		struct page_group *group = &set->groups[i];

		code(codec, group->group, 4);
		code(codec, group->start, 8);
		code(codec, group->heat[0], 8);
		code(codec, group->heat[1], 8);
		check(codec, page_group_any(group) && (!i || group->group > group[-1].group),
		      -EBADMSG);
	}
}

static void code_file(struct codec *codec, struct listed_file *file)
{
	code_text(codec, &file->path);
	check(codec, file->path && file->path[0] == '/', -EBADMSG);
	code(codec, file->device, 8);
	code(codec, file->version.size_bytes, 8);
	code(codec, file->version.mtime_ns, 8);
	code(codec, file->version.ino, 8);
	code(codec, file->version.generation, 4);
	code(codec, file->flags, 4);
	code_pages(codec, &file->pages);
}

static void code_list(struct codec *codec, struct program_list *list)
{
	size_t count;

	code_cgroup(codec, list);
	code(codec, list->uid, 4);
	code(codec, list->gid, 4);
	code(codec, list->flags, 4);
	code(codec, list->script, 2);
	code(codec, list->variant, 2);
	code(codec, list->page_shift, 4);
	code(codec, list->replays, 4);
	code(codec, list->used_percent, 4);
	code(codec, list->wait_ns, 8);
	count = code_number(codec, list->count, 4);
	check(codec,
	      list->page_shift >= PAGE_SHIFT_MIN && list->page_shift <= PAGE_SHIFT_MAX &&
		      list->used_percent <= 100 && count <= LIST_FILES_MAX,
	      -EBADMSG);
	if (codec->in && count && has_bytes(codec, count)) {
		list->files = calloc(count, sizeof(*list->files));
		if (check(codec, list->files, -ENOMEM))
			list->count = count;
	}
	for (size_t i = 0; i < list->count && !codec->err; i++)
		code_file(codec, &list->files[i]);
}

static void code_device(struct codec *codec, struct device_facts *device)
{
	code(codec, device->latency_ns, 8);
	code(codec, device->iops, 8);
	code(codec, device->seek_ns, 8);
	code(codec, device->bandwidth_bytes_per_s, 8);
	code(codec, device->mapped_window_bytes, 8);
	code(codec, device->mapped_s, 8);
}

/*
 * When encoding or measuring, this assigns each field the value that it already has, so @entry does
 * not change.
 */
static void code_entry(struct codec *codec, struct history_entry *entry)
{
	codec->position = FORMAT_HEADER_BYTES;
	code(codec, entry->id, 8);
	code(codec, entry->kind, 4);
	code(codec, entry->useful_s, 8);
	code_text(codec, &entry->name);
	if (entry->kind == ENTRY_DEVICE)
		code_device(codec, &entry->device);
	else if (check(codec, entry->kind == ENTRY_START || entry->kind == ENTRY_HOT_SET, -EBADMSG))
		code_list(codec, &entry->list);
}

static uint32_t checksum(const uint8_t *bytes, size_t size)
{
	return (uint32_t)crc32_z(0, bytes + FORMAT_HEADER_BYTES, size - FORMAT_HEADER_BYTES);
}

size_t format_size(const struct history_entry *entry)
{
	struct codec codec = { 0 };

	code_entry(&codec, (struct history_entry *)entry);
	return codec.position;
}

void format_encode(const struct history_entry *entry, uint8_t *out)
{
	struct codec body = { .out = out }, header = { .out = out, .position = MAGIC_BYTES };

	code_entry(&body, (struct history_entry *)entry);
	for (size_t i = 0; i < MAGIC_BYTES; i++)
		out[i] = (uint8_t)MAGIC[i];
	code_number(&header, FORMAT_VERSION, 4);
	code_number(&header, checksum(out, body.position), 4);
}

int format_decode(const uint8_t *bytes, size_t size, struct history_entry **result)
{
	struct codec codec = { .in = bytes, .size = size, .position = MAGIC_BYTES };
	struct history_entry *entry;
	uint64_t version;

	if (size < FORMAT_HEADER_BYTES || memcmp(bytes, MAGIC, MAGIC_BYTES) != 0)
		return -EBADMSG;
	version = code_number(&codec, 0, 4);
	if (version > FORMAT_VERSION)
		return -EPROTONOSUPPORT;
	if (!version || code_number(&codec, 0, 4) != checksum(bytes, size))
		return -EBADMSG;
	entry = calloc(1, sizeof(*entry));
	if (!entry)
		return -ENOMEM;
	code_entry(&codec, entry);
	if (check(&codec, codec.position == size, -EBADMSG))
		*result = entry;
	else
		entry_free(entry);
	return codec.err;
}
