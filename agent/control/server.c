/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "control/control.h"
#include "control/wire.h"
#include "view/snapshot_json.h"

/*
 * Each client may hold a whole answer in memory, so few are allowed. That is enough, since a normal
 * request takes a few milliseconds.
 */
#define CLIENTS_MAX 8
#define BACKLOG 64
/* The time that a client has from connecting until it has been sent the whole answer. */
#define CLIENT_TIMEOUT_US (5 * NS_PER_S / NS_PER_US)

struct client {
	struct control *control;
	sd_event_source *io; /* NULL in a free slot */
	sd_event_source *deadline;
	uint64_t serial;
	char request[WIRE_REQUEST_BYTES];
	size_t received_bytes;
	char *answer;
	size_t answer_bytes;
	size_t sent_bytes;
};

struct control {
	sd_event_source *listener;
	int state_dir_fd;
	snapshot_source_fn *source;
	control_command_fn *obey;
	void *context;
	uint64_t accepted;
	struct client clients[CLIENTS_MAX];
};

static void drop_client(struct client *client)
{
	sd_event_source_disable_unref(client->io);
	sd_event_source_disable_unref(client->deadline);
	free(client->answer);
	*client = (struct client){ 0 };
}

/* Returns the answer to @line, for the caller to free, or NULL if there is none. */
static char *answer_to(const struct control *control, const char *line)
{
	struct snapshot_request request;
	enum control_command command;
	struct snapshot *snapshot;
	char *answer;

	if (wire_parse_request(line, &request, &command))
		return NULL;
	if (command != CONTROL_SNAPSHOT && control->obey) {
		struct pause_state state = { 0 };

		control->obey(command, &state, control->context);
		return wire_format_pause(&state);
	}
	snapshot = control->source(&request, control->context);
	answer = snapshot ? snapshot_to_json(snapshot, false) : NULL;
	snapshot_free(snapshot);
	return answer;
}

/* This function and the next two return false if the client should now be dropped. */
static bool prepare_answer(struct client *client)
{
	client->answer = answer_to(client->control, client->request);
	if (!client->answer)
		return false;
	client->answer_bytes = strlen(client->answer);
	return sd_event_source_set_io_events(client->io, EPOLLOUT) >= 0;
}

static bool receive_request(struct client *client, int fd)
{
	size_t room = sizeof(client->request) - 1 - client->received_bytes;
	ssize_t got = recv(fd, client->request + client->received_bytes, room, 0);

	if (got <= 0)
		return got < 0 && errno == EAGAIN;
	client->received_bytes += (size_t)got;
	if (memchr(client->request, '\n', client->received_bytes))
		return prepare_answer(client);
	return (size_t)got < room;
}

static bool send_answer(struct client *client, int fd)
{
	ssize_t sent = send(fd, client->answer + client->sent_bytes,
			    client->answer_bytes - client->sent_bytes, MSG_NOSIGNAL);

	if (sent < 0)
		return errno == EAGAIN;
	client->sent_bytes += (size_t)sent;
	return client->sent_bytes < client->answer_bytes;
}

static int on_client(sd_event_source *io UNUSED, int fd, uint32_t events UNUSED, void *context)
{
	struct client *client = context;

	if (!(client->answer ? send_answer(client, fd) : receive_request(client, fd)))
		drop_client(client);
	return 0;
}

static int on_deadline(sd_event_source *timer UNUSED, uint64_t now_us UNUSED, void *client)
{
	drop_client(client);
	return 0;
}

/* With no slot free, drops the oldest client, so that stuck clients cannot block new ones. */
static struct client *take_slot(struct control *control)
{
	struct client *oldest = control->clients;

	for (size_t i = 1; i < CLIENTS_MAX; i++)
		if (control->clients[i].serial < oldest->serial)
			oldest = &control->clients[i];
	drop_client(oldest);
	*oldest = (struct client){ .control = control, .serial = ++control->accepted };
	return oldest;
}

static int on_connect(sd_event_source *listener, int listen_fd, uint32_t events UNUSED,
		      void *control)
{
	int fd = accept4(listen_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	sd_event *loop = sd_event_source_get_event(listener);
	struct client *client;

	if (fd < 0)
		return 0;
	client = wire_peer_is_trusted(fd) ? take_slot(control) : NULL;
	if (!client || sd_event_add_io(loop, &client->io, fd, EPOLLIN, on_client, client) < 0) {
		close(fd);
		return 0;
	}
	sd_event_source_set_io_fd_own(client->io, true);
	/*
	 * Serve connected clients before accepting new ones, which could evict them. Lowering the
	 * listener's priority instead would starve it while the BPF ring buffer is busy.
	 */
	sd_event_source_set_priority(client->io, SD_EVENT_PRIORITY_NORMAL - 1);
	if (sd_event_add_time_relative(loop, &client->deadline, CLOCK_MONOTONIC, CLIENT_TIMEOUT_US,
				       0, on_deadline, client) < 0)
		drop_client(client);
	return 0;
}

static int start_listening(struct control *control, sd_event *loop)
{
	struct sockaddr_un address = wire_address(control->state_dir_fd);
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), err;

	if (fd < 0)
		return -errno;
	unlinkat(control->state_dir_fd, WIRE_SOCKET_NAME, 0);
	/*
	 * The socket file takes its mode from the socket, so fchmod before bind ensures that other
	 * users never have access.
	 */
	if (fchmod(fd, S_IRUSR | S_IWUSR) ||
	    bind(fd, (struct sockaddr *)&address, sizeof(address)) || listen(fd, BACKLOG))
		err = -errno;
	else
		err = sd_event_add_io(loop, &control->listener, fd, EPOLLIN, on_connect, control);
	if (err < 0) {
		close(fd);
		return err;
	}
	return sd_event_source_set_io_fd_own(control->listener, true);
}

int control_open(sd_event *loop, const char *state_dir, snapshot_source_fn *source,
		 control_command_fn *obey, void *context, struct control **control)
{
	struct control *made = calloc(1, sizeof(*made));
	int err;

	if (!made)
		return -ENOMEM;
	made->source = source;
	made->obey = obey;
	made->context = context;
	made->state_dir_fd = open(state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
	err = made->state_dir_fd < 0 ? -errno : start_listening(made, loop);
	if (err < 0) {
		control_free(made);
		return err;
	}
	*control = made;
	return 0;
}

void control_free(struct control *control)
{
	if (!control)
		return;
	for (size_t i = 0; i < CLIENTS_MAX; i++)
		drop_client(&control->clients[i]);
	sd_event_source_disable_unref(control->listener);
	if (control->state_dir_fd >= 0) {
		unlinkat(control->state_dir_fd, WIRE_SOCKET_NAME, 0);
		close(control->state_dir_fd);
	}
	free(control);
}
