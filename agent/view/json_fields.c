/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/json_fields.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "track/snapshot.h"
#include "util/text.h"

struct json_object *json_name(const char *name)
{
	size_t size = (name ? strlen(name) : 0) * strlen("\\xff") + 1;
	struct json_object *string;
	char *safe = malloc(size);

	if (!safe)
		return NULL;
	string = json_object_new_string(text_escape(safe, size, name ? name : "", TEXT_UTF8));
	free(safe);
	return string;
}

static int put(struct json_object *object, const char *key, struct json_object *value,
	       unsigned int options)
{
	if (object && value && !json_object_object_add_ex(object, key, value, options))
		return 0;
	json_object_put(value);
	return -ENOMEM;
}

int json_put(struct json_object *object, const char *key, struct json_object *value)
{
	return put(object, key, value, 0);
}

int json_push(struct json_object *array, struct json_object *value)
{
	if (array && value && !json_object_array_add(array, value))
		return 0;
	json_object_put(value);
	return -ENOMEM;
}

const char *json_text(struct json_object *object, bool pretty)
{
	int layout = pretty ? JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED : 0;
	const char *raw =
		json_object_to_json_string_ext(object, layout | JSON_C_TO_STRING_NOSLASHESCAPE);
	char *safe = object && raw ? text_escape_json(raw) : NULL;

	/* Attach the copy to the object, so that it is freed with it as json-c's own text is. */
	if (safe)
		json_object_set_userdata(object, safe, json_object_free_userdata);
	return safe;
}

struct json_object *json_of_fields(const struct json_field *fields, const void *record)
{
	struct json_object *object = json_object_new_object();

	if (!json_put_fields(object, fields, record))
		return object;
	json_object_put(object);
	return NULL;
}

static struct json_object *array_of(const struct json_field *field, const char *record)
{
	size_t count = *(const size_t *)(record + field->count_offset);
	struct json_object *array = json_object_new_array();
	const char *elements;

	memcpy(&elements, record + field->offset, sizeof(elements));
	for (size_t i = 0; i < count; i++) {
		if (json_push(array, json_of_fields(field->fields, elements + i * field->size))) {
			json_object_put(array);
			return NULL;
		}
	}
	return array;
}

static struct json_object *value_of(const struct json_field *field, const char *record)
{
	const void *member = record + field->offset;

	switch (field->kind) {
	case FIELD_BOOL:
		return json_object_new_boolean(*(const bool *)member);
	case FIELD_U32:
		return json_object_new_uint64(*(const uint32_t *)member);
	case FIELD_U64:
		return json_object_new_uint64(*(const uint64_t *)member);
	case FIELD_CHARS:
		return json_name(member);
	case FIELD_STRING:
	case FIELD_STATIC_WORD:
		return json_name(*(const char *const *)member);
	case FIELD_WORD:
		return json_name(field->word(*(const unsigned int *)member));
	case FIELD_LIST:
		return array_of(field, record);
	default:
		return json_of_fields(field->fields, member);
	}
}

int json_put_fields(struct json_object *object, const struct json_field *fields, const void *record)
{
	int err = 0;

	for (const struct json_field *field = fields; field->name && !err; field++) {
		if (field->kind == FIELD_INLINE)
			err = json_put_fields(object, field->fields,
					      (const char *)record + field->offset);
		else
			/*
			 * Field names are static, so json-c need not copy them. A copy for each row
			 * would take megabytes.
			 */
			err = put(object, field->name, value_of(field, record),
				  JSON_C_OBJECT_ADD_CONSTANT_KEY);
	}
	return err;
}

/* Writes @prefix and @value, and frees @value. Returns 0, or -ENOMEM if it is NULL. */
static int write_value(FILE *out, const char *prefix, struct json_object *value)
{
	const char *text = value ? json_text(value, false) : NULL;
	int err = text && fprintf(out, "%s%s", prefix, text) >= 0 ? 0 : -ENOMEM;

	json_object_put(value);
	return err;
}

static int write_list(FILE *out, const struct json_field *field, const char *record)
{
	size_t count = *(const size_t *)(record + field->count_offset);
	const char *elements;
	int err = 0;

	memcpy(&elements, record + field->offset, sizeof(elements));
	fputc('[', out);
	for (size_t i = 0; i < count && !err; i++)
		err = write_value(out, i ? "," : "",
				  json_of_fields(field->fields, elements + i * field->size));
	fputc(']', out);
	return err;
}

int json_write_fields(FILE *out, const struct json_field *fields, const void *record)
{
	int err = 0;

	for (const struct json_field *field = fields; field->name && !err; field++) {
		if (field->kind == FIELD_INLINE) {
			err = json_write_fields(out, field->fields,
						(const char *)record + field->offset);
			continue;
		}
		fprintf(out, ",\"%s\":", field->name);
		err = field->kind == FIELD_LIST ? write_list(out, field, record) :
						  write_value(out, "", value_of(field, record));
	}
	return err;
}

static int get_number(struct json_object *value, const struct json_field *field, void *member)
{
	uint64_t number = json_object_get_uint64(value);

	if (json_object_get_int64(value) < 0 || (field->kind == FIELD_U32 && number > UINT32_MAX))
		return -EBADMSG;
	if (field->kind == FIELD_U32)
		*(uint32_t *)member = (uint32_t)number;
	else
		*(uint64_t *)member = number;
	return 0;
}

static unsigned int word_number(const struct json_field *field, const char *text)
{
	for (unsigned int number = 0; field->word(number); number++)
		if (!strcmp(field->word(number), text))
			return number;
	return 0;
}

static int get_list(struct json_object *array, const struct json_field *field, char *record)
{
	size_t count = array ? json_object_array_length(array) : 0;
	int err = 0;

	for (size_t i = 0; i < count && !err; i++) {
		void *element =
			snapshot_grow(record + field->offset,
				      (size_t *)(record + field->count_offset), field->size);

		if (!element)
			return -ENOMEM;
		err = json_get_fields(json_object_array_get_idx(array, i), field->fields, element);
	}
	return err;
}

static enum json_type type_of(enum field_kind kind)
{
	switch (kind) {
	case FIELD_BOOL:
		return json_type_boolean;
	case FIELD_U32:
	case FIELD_U64:
		return json_type_int;
	case FIELD_INLINE:
	case FIELD_OBJECT:
		return json_type_object;
	case FIELD_LIST:
		return json_type_array;
	default:
		return json_type_string;
	}
}

/* value is NULL for an absent key, which json-c's getters read as zero. */
static int get_field(struct json_object *value, const struct json_field *field, char *record)
{
	bool is_text = json_object_is_type(value, json_type_string);
	const char *text = is_text ? json_object_get_string(value) : "";
	void *member = record + field->offset;

	if (value && !json_object_is_type(value, type_of(field->kind)))
		return -EBADMSG;
	switch (field->kind) {
	case FIELD_BOOL:
		*(bool *)member = json_object_get_boolean(value);
		return 0;
	case FIELD_U32:
	case FIELD_U64:
		return get_number(value, field, member);
	case FIELD_CHARS:
		text_copy(member, field->size, text);
		return 0;
	case FIELD_STRING:
		*(char **)member = strdup(text);
		return *(char **)member ? 0 : -ENOMEM;
	case FIELD_WORD:
		*(unsigned int *)member = word_number(field, text);
		return 0;
	case FIELD_STATIC_WORD:
		*(const char **)member = field->word(word_number(field, text));
		return 0;
	case FIELD_LIST:
		return get_list(value, field, record);
	default:
		return value ? json_get_fields(value, field->fields, member) : 0;
	}
}

int json_get_fields(struct json_object *object, const struct json_field *fields, void *record)
{
	int err = 0;

	if (!json_object_is_type(object, json_type_object))
		return -EBADMSG;
	for (const struct json_field *field = fields; field->name && !err; field++) {
		bool same = field->kind == FIELD_INLINE;

		err = get_field(same ? object : json_object_object_get(object, field->name), field,
				record);
	}
	return err;
}
