/* SPDX-License-Identifier: GPL-2.0-only */
#include "control/wire.h"

#include <errno.h>
#include <inttypes.h>
#include <json.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "view/json_fields.h"

#define WIRE_VERSION 1
#define PAUSE_KEY "pause"

static const char *const command_names[] = {
	[CONTROL_PAUSE] = "pause",
	[CONTROL_PAUSE_PROGRESS] = "pause-progress",
	[CONTROL_RESUME] = "resume",
};

/* clang-format off */
#define RECORD struct pause_state
static const struct json_field pause_fields[] = {
	FIELD(paused),
	FIELD(changed),
	FIELD(dry_run),
	FIELD(stopping),
	FIELD(left),
	FIELD(warning),
	{ 0 },
};
#undef RECORD
/* clang-format on */

struct sockaddr_un wire_address(int state_dir_fd)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };

	snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d/" WIRE_SOCKET_NAME,
		 state_dir_fd);
	return address;
}

bool wire_peer_is_trusted(int fd)
{
	struct ucred peer;
	socklen_t size = sizeof(peer);

	return !getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) &&
	       (peer.uid == 0 || peer.uid == geteuid());
}

void wire_format_request(char out[WIRE_REQUEST_BYTES], const struct snapshot_request *request)
{
	snprintf(out, WIRE_REQUEST_BYTES,
		 "{\"version\":%d,\"max_files\":%zu,\"detail_file_id\":%" PRIu64 "}\n",
		 WIRE_VERSION, request->max_files, request->detail_file_id);
}

void wire_format_command(char out[WIRE_REQUEST_BYTES], enum control_command command)
{
	snprintf(out, WIRE_REQUEST_BYTES, "{\"version\":%d,\"command\":\"%s\"}\n", WIRE_VERSION,
		 command_names[command]);
}

static enum control_command command_in(struct json_object *document)
{
	const char *name = json_object_get_string(json_object_object_get(document, "command"));

	for (size_t i = CONTROL_PAUSE; name && i < ARRAY_SIZE(command_names); i++)
		if (!strcmp(name, command_names[i]))
			return (enum control_command)i;
	return CONTROL_SNAPSHOT;
}

static uint64_t number_in(struct json_object *document, const char *key)
{
	struct json_object *value = json_object_object_get(document, key);

	return json_object_is_type(value, json_type_int) ? json_object_get_uint64(value) : 0;
}

/*
 * A request of any version is answered. The answer carries its own version, from which the client
 * detects a mismatch.
 */
int wire_parse_request(const char *line, struct snapshot_request *request,
		       enum control_command *command)
{
	struct json_object *document = json_tokener_parse(line);
	bool valid =
		json_object_is_type(document, json_type_object) && number_in(document, "version");

	if (valid) {
		*request = (struct snapshot_request){
			.max_files = MIN(number_in(document, "max_files"), CONTROL_FILES_MAX),
			.detail_file_id = number_in(document, "detail_file_id"),
		};
		*command = command_in(document);
	}
	json_object_put(document);
	return valid ? 0 : -EBADMSG;
}

char *wire_format_pause(const struct pause_state *state)
{
	struct json_object *document = json_object_new_object();
	bool failed = json_put(document, "version", json_object_new_int(WIRE_VERSION)) ||
		      json_put(document, PAUSE_KEY, json_of_fields(pause_fields, state));
	const char *text = failed ? NULL : json_text(document, false);
	char *copy = text ? strdup(text) : NULL;

	json_object_put(document);
	return copy;
}

int wire_parse_pause(const char *text, struct pause_state *state)
{
	struct json_object *document = json_tokener_parse(text), *answer;
	struct pause_state parsed = { 0 };
	int err = -EBADMSG;

	if (json_object_object_get_ex(document, PAUSE_KEY, &answer))
		err = json_get_fields(answer, pause_fields, &parsed);
	else if (json_object_is_type(document, json_type_object))
		err = -EOPNOTSUPP;
	if (!err)
		*state = parsed;
	json_object_put(document);
	return err;
}
