/* SPDX-License-Identifier: GPL-2.0-only */
/* Opening files as another process would, against the real kernel. Needs root. */
#include "act/worker/reader_view.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <grp.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "act/worker/worker.h"
#include "probe/loader.h"
#include "seeded.h"
#include "util/text.h"

#define USER 61001
#define GROUP 61002
#define STRANGER 61003

static struct loader loader;
static char top[32];
static pid_t reader;

static const char *at(const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", top, name);
	return path;
}

static void make(const char *name, mode_t mode, uid_t owner, gid_t group)
{
	assert_int_equal(S_ISDIR(mode) ? mkdir(at(name), 0) : mknod(at(name), mode, 0), 0);
	assert_int_equal(chown(at(name), owner, group), 0);
	assert_int_equal(chmod(at(name), mode & ALLPERMS), 0);
}

static void start_reader(uid_t user, const char *root)
{
	const gid_t group = GROUP;
	int ready[2];
	char byte;

	if (!loader.object)
		skip();
	assert_int_equal(pipe(ready), 0);
	reader = fork();
	if (!reader) {
		if ((root && chroot(root)) || setgroups(1, &group) || setgid(user) || setuid(user))
			_exit(1);
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		if (write(ready[1], "", 1) == 1)
			pause();
		_exit(1);
	}
	close(ready[1]);
	assert_int_equal(read(ready[0], &byte, 1), 1);
	close(ready[0]);
}

static int open_and_list(const char *path)
{
	struct reader_entry entry = { 0 };
	struct reader_view view;
	char names[1024];
	int fd = dup(loader_program_fd(&loader, "inspect_inode"));

	dup2(fd, WORKER_INSPECTOR);
	/* Takes the numbers that reader_view_assume() closes. */
	dup2(WORKER_INSPECTOR, WORKER_ITERATOR);
	dup2(WORKER_INSPECTOR, WORKER_LOCK);
	fd = reader_view_open(&view, (uint32_t)reader, (uint32_t)reader);
	fd = fd ?: reader_view_assume(&view);
	fd = fd ?: reader_view_resolve(&view, path, &entry);
	fd = fd ?: reader_view_open_entry(&view, &entry);
	if (fd < 0)
		return -fd;
	if (S_ISDIR(entry.mode) && syscall(SYS_getdents64, fd, names, sizeof(names)) <= 0)
		return EIO;
	return getuid() == WORKER_NOBODY_ID && geteuid() == WORKER_NOBODY_ID ? 0 : EINVAL;
}

/* Returns 0, or the errno with which a worker fails to open @path. */
static int worker_opens(const char *path)
{
	pid_t worker = fork();
	int status;

	if (!worker)
		_exit(open_and_list(path));
	assert_int_equal(waitpid(worker, &status, 0), worker);
	assert_true(WIFEXITED(status));
	return WEXITSTATUS(status);
}

static int set_up(void **state UNUSED)
{
	text_copy(top, sizeof(top), "/tmp/pagepilot-test.XXXXXX");
	return !mkdtemp(top) || chmod(top, 0755);
}

static int remove_one(const char *path, const struct stat *status UNUSED, int kind UNUSED,
		      struct FTW *place UNUSED)
{
	return remove(path);
}

static int tear_down(void **state UNUSED)
{
	if (reader > 0) {
		kill(reader, SIGKILL);
		waitpid(reader, NULL, 0);
	}
	reader = 0;
	return nftw(top, remove_one, 8, FTW_DEPTH | FTW_PHYS);
}

static void a_worker_has_the_readers_permissions(void **state UNUSED)
{
	start_reader(USER, NULL);
	make("own", S_IFREG | 0400, USER, 0);
	make("of-group", S_IFREG | 0040, 0, GROUP);
	make("of-root", S_IFREG | 0660, 0, 0);
	make("of-nobody", S_IFREG | 0660, WORKER_NOBODY_ID, WORKER_NOBODY_ID);
	make("closed", S_IFDIR | 0700, STRANGER, 0);
	make("closed/public", S_IFREG | 0644, 0, 0);
	assert_int_equal(worker_opens(at("own")), 0);
	assert_int_equal(worker_opens(at("of-group")), 0);
	assert_int_equal(worker_opens(at("of-root")), EACCES);
	assert_int_equal(worker_opens(at("of-nobody")), EACCES);
	assert_int_equal(worker_opens(at("closed")), EACCES);
	assert_int_equal(worker_opens(at("closed/public")), EACCES);
}

static void a_worker_for_root_may_read_any_file(void **state UNUSED)
{
	start_reader(0, NULL);
	make("private", S_IFREG | 0600, STRANGER, STRANGER);
	assert_int_equal(worker_opens(at("private")), 0);
}

static void links_and_special_files_are_not_opened(void **state UNUSED)
{
	start_reader(USER, NULL);
	make("file", S_IFREG | 0644, 0, 0);
	make("fifo", S_IFIFO | 0666, 0, 0);
	assert_int_equal(symlink("file", at("link")), 0);
	assert_int_equal(symlink(".", at("here")), 0);
	assert_int_equal(worker_opens(at("fifo")), EINVAL);
	assert_int_equal(worker_opens(at("link")), EINVAL);
	assert_int_equal(worker_opens(at("here/file")), ENOTDIR);
	assert_int_equal(worker_opens("/dev/null"), EINVAL);
	assert_int_equal(worker_opens("/proc/version"), EXDEV);
	assert_int_equal(worker_opens(at("file")), 0);
}

static void a_worker_stays_under_the_readers_root(void **state UNUSED)
{
	if (!loader.object)
		skip();
	make("jail", S_IFDIR | 0755, 0, 0);
	make("jail/inside", S_IFREG | 0644, 0, 0);
	make("jailer", S_IFREG | 0644, 0, 0);
	start_reader(USER, at("jail"));
	assert_int_equal(worker_opens(at("jail/inside")), 0);
	assert_int_equal(worker_opens(at("jailer")), EXDEV);
	assert_int_equal(worker_opens(at("jail/../jailer")), EXDEV);
}

static void a_lease_is_not_broken(void **state UNUSED)
{
	int fd;

	start_reader(USER, NULL);
	make("leased", S_IFREG | 0644, 0, 0);
	signal(SIGIO, SIG_IGN);
	fd = open(at("leased"), O_RDWR);
	assert_int_equal(fcntl(fd, F_SETLEASE, F_WRLCK), 0);
	assert_int_equal(worker_opens(at("leased")), EWOULDBLOCK);
	assert_int_equal(fcntl(fd, F_GETLEASE), F_WRLCK);
	close(fd);
	assert_int_equal(worker_opens(at("leased")), 0);
}

static void listing_anothers_directory_leaves_its_access_time(void **state UNUSED)
{
	const struct timespec long_ago[2] = { { 1000, 0 }, { 2000, 0 } };
	struct stat status;

	start_reader(USER, NULL);
	make("folder", S_IFDIR | 0755, STRANGER, 0);
	assert_int_equal(utimensat(AT_FDCWD, at("folder"), long_ago, 0), 0);
	assert_int_equal(worker_opens(at("folder")), 0);
	assert_int_equal(stat(at("folder"), &status), 0);
	assert_int_equal(status.st_atime, 1000);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_worker_has_the_readers_permissions),
		TEST(a_worker_for_root_may_read_any_file),
		TEST(links_and_special_files_are_not_opened),
		TEST(a_worker_stays_under_the_readers_root),
		TEST(a_lease_is_not_broken),
		TEST(listing_anothers_directory_leaves_its_access_time),
	};
	const char *problem, *remedy;
	int failed;

	if (loader_has_privileges(&problem, &remedy) && loader_has_btf(&problem, &remedy) &&
	    loader_load(&loader, &(struct probe_config){ 0 }))
		return EXIT_FAILURE;
	failed = cmocka_run_group_tests(tests, NULL, NULL);
	loader_unload(&loader);
	return failed;
}
