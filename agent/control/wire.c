/* SPDX-License-Identifier: GPL-2.0-only */
#include "control/wire.h"

#include <errno.h>
#include <inttypes.h>
#include <json.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "control/control.h"

#define WIRE_VERSION 1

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

size_t wire_format_request(char out[WIRE_REQUEST_BYTES], const struct snapshot_request *request)
{
	return (size_t)snprintf(out, WIRE_REQUEST_BYTES,
				"{\"version\":%d,\"max_files\":%zu,\"detail_file_id\":%" PRIu64
				"}\n",
				WIRE_VERSION, request->max_files, request->detail_file_id);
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
int wire_parse_request(const char *line, struct snapshot_request *request)
{
	struct json_object *document = json_tokener_parse(line);
	bool valid =
		json_object_is_type(document, json_type_object) && number_in(document, "version");

	if (valid)
		*request = (struct snapshot_request){
			.max_files = MIN(number_in(document, "max_files"), CONTROL_FILES_MAX),
			.detail_file_id = number_in(document, "detail_file_id"),
		};
	json_object_put(document);
	return valid ? 0 : -EBADMSG;
}
