/* SPDX-License-Identifier: GPL-2.0-only */
/* What both ends of the control socket share. */
#pragma once

#include <sys/un.h>

#include "control/control.h"

#define WIRE_SOCKET_NAME "control"
#define WIRE_REQUEST_BYTES 256

/*
 * Returns the socket's address as a path through /proc/self/fd/@state_dir_fd, since the directory's
 * real path may not fit in the 107 bytes of sun_path.
 */
struct sockaddr_un wire_address(int state_dir_fd);

/* Whether the other end is root, or the same user as this process. */
bool wire_peer_is_trusted(int fd);

/* Writes the request as one line of JSON. */
void wire_format_request(char out[WIRE_REQUEST_BYTES], const struct snapshot_request *request);

/* The same for a command, which must not be CONTROL_SNAPSHOT. */
void wire_format_command(char out[WIRE_REQUEST_BYTES], enum control_command command);

/* Returns 0 or -EBADMSG. */
int wire_parse_request(const char *line, struct snapshot_request *request,
		       enum control_command *command);

/* Returns the answer to a command, for the caller to free, or NULL without memory. */
char *wire_format_pause(const struct pause_state *state);

/* Returns 0, -EOPNOTSUPP if @text is some other answer, or -EBADMSG. */
int wire_parse_pause(const char *text, struct pause_state *state);
