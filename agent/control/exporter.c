/* SPDX-License-Identifier: GPL-2.0-only */
#include "control/exporter.h"

#include <errno.h>
#include <microhttpd.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/log.h"
#include "util/text.h"
#include "view/metrics.h"

/* Enough for several scrapers. Each connection holds 32 KiB and at most one page of metrics. */
#define CONNECTIONS_MAX 32U
#define IDLE_TIMEOUT_S 5U
/* However fast requests come, the page of metrics is rendered at most this many times a second. */
#define PAGES_PER_S_MAX 10
#define TEXT_TYPE "text/plain; version=0.0.4; charset=utf-8"

static const char standby_page[] =
	"# HELP pagepilot_standby Present while this agent waits for another to end.\n"
	"# TYPE pagepilot_standby gauge\n"
	"pagepilot_standby 1\n";

struct exporter {
	struct MHD_Daemon *server;
	sd_event_source *io;
	sd_event_source *timer;
	struct exporter_source source; /* all zeros in standby */
	struct metrics *metrics;
	struct MHD_Response *page;
	uint64_t page_ns;
};

static struct MHD_Response *make_page(struct exporter *exporter)
{
	const struct snapshot_request no_files = { 0 };
	struct snapshot *snapshot = exporter->source.snapshot(&no_files, exporter->source.context);
	char *text = snapshot ? metrics_render(exporter->metrics, snapshot) : NULL;
	struct MHD_Response *page =
		text ? MHD_create_response_from_buffer(strlen(text), text, MHD_RESPMEM_MUST_COPY) :
		       NULL;

	snapshot_free(snapshot);
	free(text);
	if (page)
		MHD_add_response_header(page, MHD_HTTP_HEADER_CONTENT_TYPE, TEXT_TYPE);
	return page;
}

/* Answers with the static string @text. */
static enum MHD_Result reply(struct MHD_Connection *connection, unsigned int code, const char *text)
{
	struct MHD_Response *response =
		MHD_create_response_from_buffer(strlen(text), (void *)text, MHD_RESPMEM_PERSISTENT);
	enum MHD_Result result;

	if (!response)
		return MHD_NO;
	MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
	MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, TEXT_TYPE);
	result = MHD_queue_response(connection, code, response);
	MHD_destroy_response(response);
	return result;
}

static enum MHD_Result reply_to_probe(struct MHD_Connection *connection,
				      const struct exporter_source *source, bool readiness)
{
	const char *problem;

	if (!source->snapshot)
		return reply(connection, MHD_HTTP_OK, "standby\n");
	problem = source->why_not_live(source->context);
	if (!problem && readiness)
		problem = source->why_not_ready(source->context);
	return reply(connection, problem ? MHD_HTTP_SERVICE_UNAVAILABLE : MHD_HTTP_OK,
		     problem ?: "ok\n");
}

static enum MHD_Result on_request(void *context, struct MHD_Connection *connection, const char *url,
				  const char *method, const char *version UNUSED,
				  const char *body UNUSED, size_t *body_bytes UNUSED,
				  void **state UNUSED)
{
	struct exporter *exporter = context;

	if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
		return reply(connection, MHD_HTTP_METHOD_NOT_ALLOWED, "Use GET.\n");
	if (!strcmp(url, "/healthz") || !strcmp(url, "/readyz"))
		return reply_to_probe(connection, &exporter->source, !strcmp(url, "/readyz"));
	if (strcmp(url, "/metrics") != 0)
		return reply(connection, MHD_HTTP_NOT_FOUND, "The metrics are at /metrics.\n");
	if (!exporter->source.snapshot)
		return reply(connection, MHD_HTTP_OK, standby_page);
	if (!exporter->page || monotonic_ns() - exporter->page_ns > NS_PER_S / PAGES_PER_S_MAX) {
		if (exporter->page)
			MHD_destroy_response(exporter->page);
		exporter->page = make_page(exporter);
		exporter->page_ns = monotonic_ns();
	}
	if (!exporter->page)
		return reply(connection, MHD_HTTP_SERVICE_UNAVAILABLE, "Out of memory.\n");
	return MHD_queue_response(connection, MHD_HTTP_OK, exporter->page);
}

static unsigned int connections(const struct exporter *exporter)
{
	return MHD_get_daemon_info(exporter->server, MHD_DAEMON_INFO_CURRENT_CONNECTIONS)
		->num_connections;
}

static int serve(struct exporter *exporter)
{
	MHD_UNSIGNED_LONG_LONG wait_ms = 0;
	unsigned int before;
	bool waits;

	/*
	 * At its connection limit, libmicrohttpd accepts again only in the run after the one that
	 * closed a connection. So run it again whenever a connection was closed.
	 */
	do {
		before = connections(exporter);
		MHD_run(exporter->server);
	} while (connections(exporter) < before);
	waits = MHD_get_timeout(exporter->server, &wait_ms) == MHD_YES;
	sd_event_source_set_time_relative(exporter->timer, wait_ms * (NS_PER_MS / NS_PER_US));
	sd_event_source_set_enabled(exporter->timer, waits ? SD_EVENT_ONESHOT : SD_EVENT_OFF);
	return 0;
}

static int on_io(sd_event_source *io UNUSED, int fd UNUSED, uint32_t events UNUSED, void *exporter)
{
	return serve(exporter);
}

static int on_timer(sd_event_source *timer UNUSED, uint64_t now_us UNUSED, void *exporter)
{
	return serve(exporter);
}

/* ":PORT" and "*:PORT" mean every address of the machine, as they do to Prometheus's exporters. */
static bool is_wildcard(const char *address)
{
	return address + (*address == '*') == strrchr(address, ':');
}

static int resolve(const char *address, struct addrinfo **found)
{
	const struct addrinfo hints = { .ai_flags = AI_NUMERICSERV | AI_PASSIVE,
					.ai_socktype = SOCK_STREAM };
	const char *colon = strrchr(address, ':');
	size_t length = colon ? (size_t)(colon - address) : 0;
	size_t bracket = length > 2 && *address == '[' && colon[-1] == ']';
	char host[NI_MAXHOST];
	uint64_t port;
	int err;

	if (!colon || length >= sizeof(host) || (!bracket && memchr(address, ':', length)) ||
	    text_to_u64(colon + 1, &port) || port > UINT16_MAX) {
		log_error(
			"--metrics takes HOST:PORT, such as 127.0.0.1:9477 or [::1]:9477, or :9477 for every address, not '%s'",
			address);
		return -EINVAL;
	}
	text_copy(host, length + 1 - 2 * bracket, address + bracket);
	err = getaddrinfo(is_wildcard(address) ? NULL : host, colon + 1, &hints, found);
	if (err)
		log_error("--metrics %s: %s", address, gai_strerror(err));
	return err ? -EINVAL : 0;
}

/* Returns the socket, or -errno. */
static int listen_on(const struct addrinfo *address, bool dual_stack)
{
	int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), err;
	const int yes = 1, no = 0;

	if (fd < 0)
		return -errno;
	if (!setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes)) &&
	    (!dual_stack || !setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &no, sizeof(no))) &&
	    !bind(fd, address->ai_addr, address->ai_addrlen) && !listen(fd, SOMAXCONN))
		return fd;
	err = -errno;
	close(fd);
	return err;
}

/* Returns a socket on the first of the addresses that works, or -errno. */
static int listen_on_first(const struct addrinfo *addresses, bool wildcard)
{
	const struct addrinfo *next;
	int fd = -EADDRNOTAVAIL;

	/* One IPv6 socket serves both families. A machine without IPv6 gets the IPv4 one below. */
	for (next = addresses; wildcard && next && fd < 0; next = next->ai_next)
		if (next->ai_family == AF_INET6)
			fd = listen_on(next, true);
	if (fd == -EADDRINUSE)
		return fd;
	for (next = addresses; next && fd < 0; next = next->ai_next)
		fd = listen_on(next, false);
	return fd;
}

static void announce(int fd)
{
	struct sockaddr_storage bound = { 0 };
	char host[NI_MAXHOST], port[NI_MAXSERV];
	socklen_t size = sizeof(bound);

	if (!getsockname(fd, (struct sockaddr *)&bound, &size) &&
	    !getnameinfo((struct sockaddr *)&bound, size, host, sizeof(host), port, sizeof(port),
			 NI_NUMERICHOST | NI_NUMERICSERV))
		log_info(bound.ss_family == AF_INET6 ? "metrics at http://[%s]:%s/metrics" :
						       "metrics at http://%s:%s/metrics",
			 host, port);
}

/* Starts the HTTP server, which takes ownership of @fd. */
static int start(struct exporter *exporter, sd_event *loop, int fd)
{
	int err;

	exporter->server = MHD_start_daemon(
		MHD_USE_EPOLL, 0, NULL, NULL, on_request, exporter, MHD_OPTION_LISTEN_SOCKET, fd,
		MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX, MHD_OPTION_CONNECTION_TIMEOUT,
		IDLE_TIMEOUT_S, MHD_OPTION_END);
	exporter->metrics = metrics_new();
	if (!exporter->server || !exporter->metrics)
		return -ENOMEM;
	err = sd_event_add_io(
		loop, &exporter->io,
		MHD_get_daemon_info(exporter->server, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, EPOLLIN,
		on_io, exporter);
	if (err < 0)
		return err;
	return sd_event_add_time_relative(loop, &exporter->timer, CLOCK_MONOTONIC, 0,
					  NS_PER_MS / NS_PER_US, on_timer, exporter);
}

int exporter_open(sd_event *loop, const char *address, const struct exporter_source *source,
		  struct exporter **exporter)
{
	struct addrinfo *found;
	struct exporter *made;
	int fd, err;

	if (resolve(address, &found))
		return EXIT_USAGE;
	made = calloc(1, sizeof(*made));
	fd = made ? listen_on_first(found, is_wildcard(address)) : -ENOMEM;
	freeaddrinfo(found);
	if (fd == -EADDRINUSE && !source->snapshot) {
		free(made);
		return EXIT_SUCCESS;
	}
	err = fd < 0 ? fd : start(made, loop, fd);
	if (err < 0) {
		log_error("cannot serve metrics on %s: %s", address, strerror(-err));
		exporter_free(made);
		return EXIT_FAILURE;
	}
	made->source = *source;
	announce(fd);
	*exporter = made;
	return EXIT_SUCCESS;
}

int exporter_open_standby(sd_event *loop, const char *address, struct exporter **exporter)
{
	return exporter_open(loop, address, &(struct exporter_source){ 0 }, exporter);
}

void exporter_free(struct exporter *exporter)
{
	if (!exporter)
		return;
	sd_event_source_disable_unref(exporter->io);
	sd_event_source_disable_unref(exporter->timer);
	if (exporter->server)
		MHD_stop_daemon(exporter->server);
	if (exporter->page)
		MHD_destroy_response(exporter->page);
	metrics_free(exporter->metrics);
	free(exporter);
}
