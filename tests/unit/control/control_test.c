/* SPDX-License-Identifier: GPL-2.0-only */
/* The control socket, served by a child process, with an answer larger than any socket buffer. */
#include "control/control.h"

#include <errno.h>
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "control/wire.h"

#include <cmocka.h>

#define NAME_BYTES 1000
#define WHOLE_REQUEST "{\"version\":1,\"max_files\":1000}\n"

struct daemon {
	char folder[200];
	int folder_fd;
	pid_t pid;
};

static struct snapshot *make_snapshot(const struct snapshot_request *request, void *context UNUSED)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));

	snapshot->detail_file_id = request->detail_file_id;
	for (size_t i = 0; i < request->max_files; i++) {
		struct snapshot_file *file = snapshot_append(snapshot, files);

		file->path = memset(calloc(NAME_BYTES + 1, 1), 'x', NAME_BYTES);
		file->cgroup = strdup("/");
	}
	return snapshot;
}

static void start(struct daemon *daemon)
{
	int ready[2];
	char byte;

	assert_int_equal(pipe(ready), 0);
	daemon->pid = fork();
	if (!daemon->pid) {
		struct control *control;
		sd_event *loop;

		prctl(PR_SET_PDEATHSIG, SIGKILL);
		if (sd_event_new(&loop) >= 0 &&
		    !control_open(loop, daemon->folder, make_snapshot, NULL, NULL, &control) &&
		    write(ready[1], "", 1) == 1)
			sd_event_loop(loop);
		_exit(EXIT_FAILURE);
	}
	close(ready[1]);
	assert_int_equal(read(ready[0], &byte, 1), 1);
	close(ready[0]);
}

static void stop(const struct daemon *daemon)
{
	kill(daemon->pid, SIGKILL);
	waitpid(daemon->pid, NULL, 0);
}

/* The folder's path is longer than a socket's address can be. */
static int set_up(void **state)
{
	static struct daemon daemon;

	memset(daemon.folder, 'X', sizeof(daemon.folder) - 1);
	memcpy(daemon.folder, "/tmp/", sizeof("/tmp/") - 1);
	assert_non_null(mkdtemp(daemon.folder));
	daemon.folder_fd = open(daemon.folder, O_PATH);
	start(&daemon);
	*state = &daemon;
	return 0;
}

static int tear_down(void **state)
{
	struct daemon *daemon = *state;

	stop(daemon);
	unlinkat(daemon->folder_fd, WIRE_SOCKET_NAME, 0);
	close(daemon->folder_fd);
	return rmdir(daemon->folder);
}

static int connect_and_say(const struct daemon *daemon, const char *text)
{
	struct sockaddr_un address = wire_address(daemon->folder_fd);
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	assert_int_equal(connect(fd, (struct sockaddr *)&address, sizeof(address)), 0);
	assert_int_equal(send(fd, text, strlen(text), MSG_NOSIGNAL), strlen(text));
	return fd;
}

static void assert_answers(const struct daemon *daemon)
{
	const struct snapshot_request request = { SIZE_MAX, UINT64_MAX };
	struct snapshot *snapshot;

	assert_int_equal(control_query(daemon->folder, &request, &snapshot), 0);
	assert_int_equal(snapshot->detail_file_id, UINT64_MAX);
	assert_int_equal(snapshot->files_count, CONTROL_FILES_MAX);
	assert_int_equal(strlen(snapshot->files[CONTROL_FILES_MAX - 1].path), NAME_BYTES);
	snapshot_free(snapshot);
}

static void a_garbled_request_gets_no_answer_and_does_no_harm(void **state)
{
	char endless[2 * WIRE_REQUEST_BYTES] = "", byte;
	const char *const requests[] = { "\n", "\xff\xfe\n", "[1]\n", "{\"version\":{}}\n",
					 endless };

	memset(endless, '[', sizeof(endless) - 1);
	for (size_t i = 0; i < ARRAY_SIZE(requests); i++) {
		int fd = connect_and_say(*state, requests[i]);

		assert_true(recv(fd, &byte, 1, 0) <= 0);
		close(fd);
	}
	close(connect_and_say(*state, WHOLE_REQUEST));
	assert_answers(*state);
}

static void clients_that_never_finish_or_never_read_keep_nobody_out(void **state)
{
	int stuck[40];
	char byte;

	for (size_t i = 0; i < ARRAY_SIZE(stuck); i++)
		stuck[i] = connect_and_say(*state, i % 10 == 9 ? WHOLE_REQUEST : "{\"vers");
	assert_answers(*state);
	assert_true(recv(stuck[0], &byte, 1, MSG_DONTWAIT) == 0 || errno == ECONNRESET);
	for (size_t i = 0; i < ARRAY_SIZE(stuck); i++)
		close(stuck[i]);
}

/* Releases before `pause` answered every request with a snapshot, as this daemon does. */
static void a_daemon_that_knows_no_commands_is_not_taken_to_have_obeyed(void **state)
{
	const struct daemon *daemon = *state;
	struct pause_state answer;

	assert_int_equal(control_send(daemon->folder, CONTROL_PAUSE, &answer), -EOPNOTSUPP);
	assert_int_equal(control_send(daemon->folder, CONTROL_RESUME, &answer), -EOPNOTSUPP);
}

static void the_socket_of_a_killed_daemon_is_dead_and_can_be_taken_over(void **state)
{
	struct daemon *daemon = *state;
	struct snapshot *snapshot;

	stop(daemon);
	assert_int_equal(control_query(daemon->folder, &(struct snapshot_request){ 0 }, &snapshot),
			 -ESRCH);
	start(daemon);
	assert_answers(daemon);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_garbled_request_gets_no_answer_and_does_no_harm),
		cmocka_unit_test(clients_that_never_finish_or_never_read_keep_nobody_out),
		cmocka_unit_test(a_daemon_that_knows_no_commands_is_not_taken_to_have_obeyed),
		cmocka_unit_test(the_socket_of_a_killed_daemon_is_dead_and_can_be_taken_over),
	};

	return cmocka_run_group_tests(tests, set_up, tear_down);
}
