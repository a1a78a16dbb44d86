/* SPDX-License-Identifier: GPL-2.0-only */
/* Converts structures to JSON objects and back, using a table with one row for each field. */
#pragma once

#include <json.h>
#include <stdio.h>

#include "util/base.h"

enum field_kind {
	FIELD_BOOL,
	FIELD_U32,
	FIELD_U64,
	FIELD_CHARS, /* a terminated array of char */
	FIELD_STRING, /* an owned pointer; never NULL after reading */
	FIELD_WORD, /* an enum, as one of its names */
	FIELD_STATIC_WORD, /* a pointer to one of the static names that word() returns */
	FIELD_INLINE, /* a structure whose fields are written into its parent's object */
	FIELD_OBJECT,
	FIELD_LIST, /* a SNAPSHOT_LIST */
};

/* A table ends with a row that has no name. */
struct json_field {
	const char *name;
	enum field_kind kind;
	size_t offset;
	size_t size; /* of the member, or of a list's element */
	size_t count_offset; /* for a list: the offset of its count */
	const struct json_field *fields; /* for a structure or list: its own fields */
	/* For a word: returns the name of @value, or NULL if it is out of range. */
	const char *(*word)(unsigned int value);
};

/* These macros describe a member of the type RECORD, which the file with the table must define. */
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

/*
 * Returns a JSON string that is valid UTF-8 whatever bytes @name holds, or NULL if out of memory.
 */
struct json_object *json_name(const char *name);

/* Both take ownership of @value. They return 0, or -ENOMEM if either JSON argument is NULL. */
int json_put(struct json_object *object, const char *key, struct json_object *value);
int json_push(struct json_object *array, struct json_object *value);

/* Returns the record as a new object, or NULL if out of memory. */
struct json_object *json_of_fields(const struct json_field *fields, const void *record);

/* Adds the record's fields to the object. Returns 0 or -ENOMEM. */
int json_put_fields(struct json_object *object, const struct json_field *fields,
		    const void *record);

/*
 * Writes the record's fields as further members of an object, each after a comma. Only one element
 * of a list is held as json-c objects at a time, which take far more memory than their text.
 * Returns 0 or -ENOMEM.
 */
int json_write_fields(FILE *out, const struct json_field *fields, const void *record);

/*
 * Fills a zeroed record from @object. Absent keys and unknown words are read as zero, so that
 * different releases can exchange documents. Returns -EBADMSG for a value of the wrong type. Even
 * on failure, the record owns whatever was allocated for it, so the caller must free that.
 */
int json_get_fields(struct json_object *object, const struct json_field *fields, void *record);

/*
 * Returns the object as text that is safe on a terminal: controls and bidirectional overrides are
 * written as \uNNNN. The text is freed with the object, or by the next call. NULL without memory.
 */
const char *json_text(struct json_object *object, bool pretty);
