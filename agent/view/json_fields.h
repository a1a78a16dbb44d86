/* SPDX-License-Identifier: GPL-2.0-only */
/* Structures to JSON objects and back, from a table with one row for each field. */
#pragma once

#include <json.h>

#include "util/base.h"

enum field_kind {
	FIELD_BOOL,
	FIELD_U32,
	FIELD_U64,
	FIELD_CHARS, /* a terminated array of char */
	FIELD_STRING, /* an owned pointer; never NULL after reading */
	FIELD_WORD, /* an enum, as one of its names */
	FIELD_STATIC_WORD, /* a pointer to one of the names */
	FIELD_INLINE, /* a structure whose fields join its parent's */
	FIELD_OBJECT,
	FIELD_LIST, /* a SNAPSHOT_LIST */
};

/* A table ends with a row that has no name. */
struct json_field {
	const char *name;
	enum field_kind kind;
	size_t offset;
	size_t size; /* of the member, or of a list's element */
	size_t count_offset; /* lists */
	const struct json_field *fields; /* structures and lists */
	const char *(*word)(unsigned int value); /* words; NULL past the last */
};

/* These describe a member of RECORD, which the table's file defines. */
#define MEMBER(member) (((RECORD *)0)->member)
#define FIELD_AS(member, its_kind, ...)                                                  \
	{                                                                                \
		.name = #member, .kind = (its_kind), .offset = offsetof(RECORD, member), \
		.size = sizeof(typeof(MEMBER(member))), __VA_ARGS__                      \
	}
/* clang-format off */
#define FIELD(member)                                                          \
	FIELD_AS(member, _Generic(&MEMBER(member), bool *: FIELD_BOOL,         \
				  uint32_t *: FIELD_U32, uint64_t *: FIELD_U64, \
				  char **: FIELD_STRING,                        \
				  char (*)[sizeof(MEMBER(member))]: FIELD_CHARS))
/* clang-format on */
#define FIELD_LIST_OF(member, its_fields)                                                          \
	{                                                                                          \
		.name = #member, .kind = FIELD_LIST, .offset = offsetof(RECORD, member),           \
		.size = sizeof(*MEMBER(member)), .count_offset = offsetof(RECORD, member##_count), \
		.fields = (its_fields)                                                             \
	}

/* A string that is valid UTF-8 whatever bytes the name holds. NULL without memory. */
struct json_object *json_name(const char *name);

/* Takes value over. Returns -ENOMEM if either object is NULL. */
int json_put(struct json_object *object, const char *key, struct json_object *value);
int json_push(struct json_object *array, struct json_object *value);

/* The record as a new object. NULL without memory. */
struct json_object *json_of_fields(const struct json_field *fields, const void *record);

/* Adds the record's fields to the object. Returns 0 or -ENOMEM. */
int json_put_fields(struct json_object *object, const struct json_field *fields,
		    const void *record);

/*
 * Fills a zeroed record. Absent keys and unknown words read as zero, so that releases can talk to
 * each other; a value of the wrong type is -EBADMSG. The record owns what it got even on failure.
 */
int json_get_fields(struct json_object *object, const struct json_field *fields, void *record);

/*
 * Returns the object as text that is safe on a terminal: controls and bidirectional overrides are
 * written as \uNNNN. The text is freed with the object, or by the next call. NULL without memory.
 */
const char *json_text(struct json_object *object, bool pretty);
