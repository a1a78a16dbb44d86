/* SPDX-License-Identifier: GPL-2.0-only */
/* A device's facts and identity, on a loop device of the test's own. */
#include "probe/device.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <linux/loop.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cmocka.h>

/* losetup hands out the lowest free number, so other tests come to this one last. */
#define FIRST_LOOP_NUMBER 100000

struct loop {
	int control_fd;
	int number;
	char path[32];
};

static int set_up(void **state)
{
	static struct loop loop;

	loop.control_fd = open("/dev/loop-control", O_RDWR);
	loop.number = ioctl(loop.control_fd, LOOP_CTL_ADD, FIRST_LOOP_NUMBER + getpid() % 100000);
	snprintf(loop.path, sizeof(loop.path), "/dev/loop%d", loop.number);
	*state = &loop;
	return 0;
}

/* udev may have it open for a moment. */
static void remove_loop(const struct loop *loop)
{
	for (int tries = 0; tries < 500; tries++, usleep(10000))
		if (ioctl(loop->control_fd, LOOP_CTL_REMOVE, loop->number) >= 0 || errno != EBUSY)
			return;
}

static int tear_down(void **state)
{
	const struct loop *loop = *state;

	if (loop->number >= 0)
		remove_loop(loop);
	return 0;
}

/* It is detached when the descriptor is closed. */
static int attach(const struct loop *loop)
{
	struct loop_config config = { .fd = memfd_create("disk", 0),
				      .info.lo_flags = LO_FLAGS_AUTOCLEAR };
	int fd = open(loop->path, O_RDWR);

	assert_int_equal(ftruncate(config.fd, 8 * MIB), 0);
	assert_int_equal(ioctl(fd, LOOP_CONFIGURE, &config), 0);
	close(config.fd);
	return fd;
}

/* 0 if it is gone. */
static uint64_t identity_of(const char *bdi)
{
	uint64_t identity = 0;
	int err = device_identify(bdi, &identity);

	assert_true(!err || err == -ENODEV);
	return identity;
}

static void identity_changes_with_the_device_and_with_nothing_else(void **state)
{
	char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES], byte;
	const struct loop *loop = *state;
	struct device_event facts = { 0 };
	uint64_t first, second;
	int fd;

	if (loop->number < 0) {
		print_message("needs root and loop devices\n");
		skip();
	}
	fd = attach(loop);
	assert_int_equal(device_resolve(loop->path, bdis), 1);
	first = identity_of(bdis[0]);
	assert_int_equal(ioctl(fd, BLKRASET, 1024UL), 0);
	assert_int_equal(ioctl(fd, LOOP_SET_CAPACITY), 0);
	assert_int_equal(pread(fd, &byte, 1, MIB), 1);
	assert_int_equal(device_read(bdis[0], &facts), 0);
	assert_int_equal(facts.identity, first);
	assert_int_equal(facts.read_ahead_kb, 512);
	assert_string_equal(facts.disk, basename(loop->path));
	assert_true(facts.read_bytes && facts.max_sectors_kb && (facts.flags & DEVICE_BLOCK));

	close(fd);
	fd = attach(loop);
	second = identity_of(bdis[0]);
	close(fd);
	assert_true(second && second != first);
	assert_true(device_once_had(bdis[0], first));

	remove_loop(loop);
	assert_int_equal(identity_of(bdis[0]), 0);
	assert_int_equal(device_read(bdis[0], &facts), -ENODEV);
	assert_int_equal(ioctl(loop->control_fd, LOOP_CTL_ADD, loop->number), loop->number);
	assert_int_not_equal(identity_of(bdis[0]), 0);
	assert_int_not_equal(identity_of(bdis[0]), first);
	assert_int_not_equal(identity_of(bdis[0]), second);
	assert_false(device_once_had(bdis[0], first));
}

static void a_name_cannot_stream_out_of_the_class(void **state UNUSED)
{
	assert_int_equal(identity_of(""), 0);
	assert_int_equal(identity_of(".."), 0);
	assert_int_equal(identity_of("/../block"), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(
			identity_changes_with_the_device_and_with_nothing_else, set_up, tear_down),
		cmocka_unit_test(a_name_cannot_stream_out_of_the_class),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
