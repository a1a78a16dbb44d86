/* SPDX-License-Identifier: GPL-2.0-only */
#include <stdio.h>

#include "diagnose/findings.h"
#include "sample_snapshot.h"
#include "util/text.h"
#include "view/export.h"

/* The kinds in rank order, separated by spaces. */
#define assert_kinds(snapshot, expected) assert_string_equal(diagnose(snapshot), expected)

static const char *diagnose(struct snapshot *snapshot)
{
	static char kinds[256];
	size_t used = 0;

	assert_int_equal(findings_add(snapshot), 0);
	kinds[0] = '\0';
	for (size_t i = 0; i < snapshot->findings_count; i++) {
		const struct snapshot_finding *finding = &snapshot->findings[i];

		assert_true(*finding->summary && *finding->evidence && *finding->advice);
		used += (size_t)snprintf(kinds + used, sizeof(kinds) - used, "%s%s", i ? " " : "",
					 finding->kind);
	}
	return kinds;
}

static void a_large_window_is_wasted_on_random_access_and_a_small_one_is_not(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(8192);
	struct snapshot_file *file = sample_wasting(sample_file(snapshot, "/a", PATTERN_RANDOM));

	assert_kinds(snapshot, "random-waste");
	assert_holds(snapshot->findings[0].advice, "echo 16 >/sys/class/bdi/8:0/read_ahead_kb");
	file->no_descriptor = true;
	snapshot->devices[0].read_ahead_kb = 16;
	assert_kinds(snapshot, "random-waste");
	assert_holds(snapshot->findings[0].advice, "already has 16 KiB");
	assert_holds(snapshot->findings[0].advice, "descriptor closed");
	file->max_window_bytes = 16 * KIB;
	assert_kinds(snapshot, "");
	snapshot_free(snapshot);
}

static void waste_is_found_after_the_kernel_has_stopped_read_around(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(8192);
	struct snapshot_file *file = sample_wasting(sample_file(snapshot, "/a", PATTERN_RANDOM));

	file->mapped = true;
	file->window_bytes = 4 * KIB;
	assert_kinds(snapshot, "random-waste");
	assert_holds(snapshot->findings[0].evidence, "In windows of 8 MiB");
	file->hint_random = true;
	assert_null(strstr(diagnose(snapshot), "random-waste"));
	snapshot_free(snapshot);
}

static void a_small_window_matters_only_to_a_reader_that_waits(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);
	struct snapshot_file *file = sample_file(snapshot, "/a", PATTERN_SEQUENTIAL);

	assert_kinds(snapshot, "");
	sample_waiting(file);
	text_copy(file->fstype, sizeof(file->fstype), "nfs4");
	assert_kinds(snapshot, "small-window");
	assert_holds(snapshot->findings[0].advice, "nfsrahead");
	file->hint_random = true;
	assert_kinds(snapshot, "harmful-hint");
	assert_int_equal(findings_advised_bytes(snapshot, &snapshot->findings[0]), 0);
	file->hint_random = false;
	file->window_bytes = file->max_window_bytes = 4 * MIB;
	assert_kinds(snapshot, "");
	assert_holds(findings_all_clear(snapshot, file), "unlikely to gain");
	snapshot_free(snapshot);
}

static void a_programs_thrashing_files_make_one_finding(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(4096);

	/* Each of 50 files is opened twice. */
	for (int i = 0; i < 100; i++) {
		char path[16];

		snprintf(path, sizeof(path), "/%d", i / 2);
		sample_wasting(sample_file(snapshot, path, PATTERN_SEQUENTIAL))->thrashing = true;
	}
	sample_file(snapshot, "/healthy", PATTERN_SEQUENTIAL);
	assert_kinds(snapshot, "thrashing");
	assert_holds(snapshot->findings[0].summary, "and 49 more files");
	assert_ptr_equal(findings_about(snapshot, &snapshot->files[99]), snapshot->findings);
	assert_null(findings_about(snapshot, &snapshot->files[100]));
	snapshot->files[0].max_window_bytes = 32 * KIB;
	assert_kinds(snapshot, "thrashing");
	assert_holds(snapshot->findings[0].advice, "Tuning cannot help");
	snapshot_free(snapshot);
}

static void advice_names_the_neighbour_that_it_would_slow(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(8192);

	sample_wasting(sample_file(snapshot, "/a", PATTERN_STRIDED));
	assert_kinds(snapshot, "random-waste");
	assert_null(strstr(snapshot->findings[0].advice, "would slow"));
	sample_file(snapshot, "/b", PATTERN_SEQUENTIAL)->pid = 7;
	assert_kinds(snapshot, "random-waste");
	assert_holds(snapshot->findings[0].advice, "would slow reader (pid 7)");
	assert_null(strstr(snapshot->findings[0].advice, "echo"));
	snapshot_free(snapshot);
}

static void advice_defers_to_a_window_that_the_daemon_chose(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);

	sample_waiting(sample_file(snapshot, "/a", PATTERN_SEQUENTIAL));
	snapshot->daemon = true;
	*snapshot_append(snapshot, actions) =
		(struct snapshot_action){ .setting = "window",
					  .bdi = "8:0",
					  .target = strdup("/a"),
					  .to = "128 KiB",
					  .reason = strdup("others queue"),
					  .in_force = true };
	assert_kinds(snapshot, "small-window");
	assert_holds(snapshot->findings[0].advice, "to 128 KiB, as others queue");
	assert_null(strstr(snapshot->findings[0].advice, "echo"));
	snapshot_free(snapshot);
}

static void findings_are_ranked_by_cost(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);

	sample_waiting(sample_file(snapshot, "/a", PATTERN_REVERSE))->active_ns = NS_PER_S;
	sample_waiting(sample_file(snapshot, "/b", PATTERN_STRIDED));
	assert_kinds(snapshot, "strided-reads reverse-reads");
	snapshot->files[1].active_ns = NS_PER_S / 2;
	assert_kinds(snapshot, "reverse-reads strided-reads");
	snapshot->files[0].reads.prefetched_bytes = GIB;
	assert_kinds(snapshot, "strided-reads");
	snapshot->daemon = true;
	snapshot->files[1].idle_ns = 3600 * NS_PER_S;
	assert_kinds(snapshot, "");
	snapshot_free(snapshot);
}

static void work_shares_a_device_only_if_it_overlaps_in_time(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(2048);

	sample_file(snapshot, "/scan", PATTERN_SEQUENTIAL)->active_ns = 4 * NS_PER_S;
	sample_waiting(sample_file(snapshot, "/index", PATTERN_RANDOM))->active_ns = 4 * NS_PER_S;
	assert_kinds(snapshot, "mixed-device");
	snapshot->files[0].idle_ns = 5 * NS_PER_S;
	assert_kinds(snapshot, "");
	snapshot_free(snapshot);
}

static void only_a_chosen_value_is_on_the_wrong_layer(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(4096);
	struct snapshot_device *device = snapshot->devices;

	text_copy(device->lower_bdi, sizeof(device->lower_bdi), "8:16");
	device->lower_read_ahead_kb = 128;
	assert_kinds(snapshot, "");
	device->lower_read_ahead_kb = 2 * device->max_sectors_kb;
	assert_kinds(snapshot, "");
	device->lower_read_ahead_kb = 16;
	device->lower_default = true;
	assert_kinds(snapshot, "");
	device->lower_default = false;
	assert_kinds(snapshot, "wrong-layer");
	device->read_ahead_kb = 16;
	assert_kinds(snapshot, "");
	snapshot_free(snapshot);
}

static void a_huge_value_is_flagged_unless_the_agent_chose_it(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(65536);

	assert_kinds(snapshot, "huge-readahead");
	snapshot->daemon = true;
	*snapshot_append(snapshot, actions) = (struct snapshot_action){ .setting = "read_ahead_kb",
									.bdi = "8:0",
									.in_force = true };
	assert_kinds(snapshot, "");
	snapshot_free(snapshot);
}

static void the_default_readahead_is_suspicious_on_nfs_alone(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);

	assert_int_equal(findings_add_setting(snapshot, snapshot->devices, false), 0);
	assert_int_equal(snapshot->findings_count, 0);
	assert_int_equal(findings_add_setting(snapshot, snapshot->devices, true), 0);
	assert_string_equal(snapshot->findings[0].kind, "small-window");
	snapshot_free(snapshot);
}

static void peaks_at_different_times_are_not_one_burst(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);

	for (int i = 0; i < 50; i++)
		*snapshot_append(snapshot, writers) =
			(struct snapshot_writer){ .path = strdup("/wal"),
						  .cgroup = strdup("/db"),
						  .bdi = "8:0",
						  .sequential = true,
						  .peak_dirty_bytes = 16 * MIB };
	assert_kinds(snapshot, "");
	for (int i = 0; i < 50; i++)
		snapshot->writers[i].dirty_bytes = snapshot->writers[i].in_flight_bytes = 8 * MIB;
	assert_kinds(snapshot, "dirty-burst");
	assert_holds(snapshot->findings[0].summary, "800 MiB");
	snapshot_free(snapshot);
}

/* The lines that are not comments. */
static const char *exported(struct snapshot *snapshot, bool udev)
{
	static char rules[1024];
	char *text, *rest, *line;
	size_t size, used = 0;
	FILE *out = open_memstream(&text, &size);

	diagnose(snapshot);
	if (udev)
		export_udev(out, snapshot, NULL);
	else
		export_policy(out, snapshot);
	fclose(out);
	assert_null(strstr(text, "\\\n"));
	rules[0] = '\0';
	for (rest = text; (line = strtok_r(rest, "\n", &rest));)
		if (line[0] != '#')
			used += (size_t)snprintf(rules + used, sizeof(rules) - used, "%s\n", line);
	free(text);
	return rules;
}

static void no_name_can_add_a_rule_to_an_export(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(8192);
	struct snapshot_device *device = snapshot->devices;

	sample_wasting(sample_file(snapshot, "/a\n]/\nRUN+=\"x\"\\", PATTERN_RANDOM));
	assert_string_equal(exported(snapshot, true),
			    "ACTION==\"add|change\", SUBSYSTEM==\"block\", ENV{DEVTYPE}==\"disk\", "
			    "KERNEL==\"sda\", ATTR{queue/read_ahead_kb}=\"16\"\n");
	assert_string_equal(exported(snapshot, false), "[device /dev/sda]\nreadahead = 16K\n");
	text_copy(device->disk, sizeof(device->disk), "sda\", RUN+=\"x");
	assert_string_equal(exported(snapshot, true), "");
	assert_string_equal(exported(snapshot, false), "");
	snapshot_free(snapshot);
}

static void a_shared_device_is_exported_by_cgroup_and_gets_no_udev_rule(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(8192);
	struct snapshot_file *file =
		sample_wasting(sample_file(snapshot, "/index", PATTERN_RANDOM));

	free(file->cgroup);
	file->cgroup = strdup("/a*]\n[default");
	sample_file(snapshot, "/scan", PATTERN_SEQUENTIAL);
	assert_string_equal(exported(snapshot, true), "");
	assert_string_equal(exported(snapshot, false), "[cgroup /a????default]\nreadahead = 16K\n");
	snapshot_free(snapshot);
}

static void a_pod_is_exported_by_a_name_that_its_successors_match(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(8192);
	struct snapshot_file *file =
		sample_wasting(sample_file(snapshot, "/index", PATTERN_RANDOM));
	struct snapshot_cgroup *cgroup = snapshot_append(snapshot, cgroups);

	free(file->cgroup);
	file->cgroup = strdup("/kubepods/pod1/2");
	*cgroup = (struct snapshot_cgroup){ .path = strdup(file->cgroup),
					    .names = { .pod_namespace = "shop",
						       .pod = "w]b-7d4b9c6f5-x2k9p" } };
	file = sample_file(snapshot, "/scan", PATTERN_SEQUENTIAL);
	assert_string_equal(exported(snapshot, false), "[pod shop/w?b-*-*]\nreadahead = 16K\n");
	/* The section would slow a scan in another container of that pod. */
	cgroup = snapshot_append(snapshot, cgroups);
	*cgroup =
		(struct snapshot_cgroup){ .path = strdup(file->cgroup), .names = cgroup[-1].names };
	assert_string_equal(exported(snapshot, false), "");
	snapshot_free(snapshot);
}

static void costs_and_advice_follow_what_was_measured(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);
	struct snapshot_file *file =
		sample_waiting(sample_file(snapshot, "/a", PATTERN_SEQUENTIAL));

	snapshot->devices[0].model = (struct device_model){ .latency_ns = 500 * NS_PER_US,
							    .bandwidth_bytes_per_s = 2 * GIB };
	assert_kinds(snapshot, "small-window");
	assert_int_equal(snapshot->findings[0].cost_ns, file->reads.waits * 500 * NS_PER_US);
	assert_holds(snapshot->findings[0].advice, "echo 8192 >");
	file->wait_ns = 3 * NS_PER_S;
	assert_kinds(snapshot, "small-window");
	assert_int_equal(snapshot->findings[0].cost_ns, 3 * NS_PER_S);
	snapshot_free(snapshot);
}

static void a_device_gets_one_value_or_none(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(65536);
	struct snapshot_file *scan;

	sample_wasting(sample_file(snapshot, "/index", PATTERN_RANDOM));
	diagnose(snapshot);
	assert_int_equal(snapshot->findings_count, 2);
	for (size_t i = 0; i < snapshot->findings_count; i++)
		assert_holds(snapshot->findings[i].advice, "'echo 16 >");
	snapshot->devices[0].read_ahead_kb = 128;
	snapshot->files[0].pattern = PATTERN_STRIDED;
	scan = sample_waiting(sample_file(snapshot, "/scan", PATTERN_SEQUENTIAL));
	scan->active_ns *= 2;
	assert_kinds(snapshot, "small-window random-waste");
	for (size_t i = 0; i < snapshot->findings_count; i++)
		assert_null(strstr(snapshot->findings[i].advice, "echo"));
	snapshot_free(snapshot);
}

static void a_running_daemon_is_never_recommended(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);

	sample_waiting(sample_file(snapshot, "/a", PATTERN_REVERSE));
	assert_kinds(snapshot, "reverse-reads");
	assert_holds(snapshot->findings[0].advice, "'pagepilot run'");
	snapshot->beside = calloc(1, sizeof(*snapshot));
	assert_kinds(snapshot, "reverse-reads");
	assert_holds(snapshot->findings[0].advice, "A daemon is running");
	snapshot->beside->daemon = true;
	assert_kinds(snapshot, "reverse-reads");
	assert_holds(snapshot->findings[0].advice, "does not watch");
	snapshot->beside->dry_run = true;
	assert_kinds(snapshot, "reverse-reads");
	assert_holds(snapshot->findings[0].advice, "dry run");
	assert_null(strstr(snapshot->findings[0].advice, "pagepilot run"));
	snapshot_free(snapshot);
}

static void a_scan_is_blamed_only_if_the_data_would_fit_without_it(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);
	struct snapshot_refaults *row = snapshot_append(snapshot, refaults);

	*row = (struct snapshot_refaults){ .cgroup = strdup("/db"),
					   .wait_ns = NS_PER_S,
					   .limit_cgroup = strdup(""),
					   .limit_bytes = 8 * GIB,
					   .span_bytes = GIB,
					   .working_set_bytes = 9 * GIB,
					   .scanner_cgroup = strdup("/system.slice/backup.service"),
					   .scanned_bytes = 20 * GIB };
	assert_kinds(snapshot, "cache-eviction");
	assert_holds(snapshot->findings[0].advice, "set-property backup.service MemoryHigh=512M");
	row->span_bytes = 9 * GIB;
	assert_kinds(snapshot, "memory-limit");
	assert_holds(snapshot->findings[0].summary, "the machine's 8 GiB");
	row->other_wait_ns = 20 * NS_PER_S;
	assert_kinds(snapshot, "");
	snapshot_free(snapshot);
}

static void a_limit_is_advised_only_where_it_binds_the_scanner_alone(void **state UNUSED)
{
	static const char *const cases[][2] = {
		{ "/a.slice/b.slice/dump.service", "set-property dump.service" },
		{ "/a.slice", "needs a cgroup of its own" },
		{ "/a.slice/db.service", "needs a cgroup of its own" },
		{ "/user.slice/user@1000.service/dump.service", "(MemoryHigh=512M under systemd)" },
		{ "/kubepods/pod12ab", "cgroup shop/dump (resources.limits.memory: 512Mi" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct snapshot *snapshot = sample_snapshot(128);

		*snapshot_append(snapshot, cgroups) =
			(struct snapshot_cgroup){ .path = strdup("/kubepods/pod12ab"),
						  .label = strdup("shop/dump") };
		*snapshot_append(snapshot, refaults) =
			(struct snapshot_refaults){ .cgroup = strdup("/a.slice/db.service"),
						    .wait_ns = NS_PER_S,
						    .limit_cgroup = strdup(""),
						    .limit_bytes = 8 * GIB,
						    .scanner_cgroup = strdup(cases[i][0]),
						    .scanned_bytes = 20 * GIB };
		assert_kinds(snapshot, "cache-eviction");
		assert_holds(snapshot->findings[0].advice, cases[i][1]);
		snapshot_free(snapshot);
	}
}

static void a_limit_is_not_blamed_for_waits_that_large_windows_lengthen(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(8192);
	struct snapshot_file *file = sample_wasting(sample_file(snapshot, "/a", PATTERN_RANDOM));
	struct snapshot_process *process = snapshot_append(snapshot, processes);

	/* The waits are far longer than the bandwidth explains, as on a busy machine. */
	snapshot->devices[0].model.bandwidth_bytes_per_s = 1024 * GIB;
	file->wait_ns = file->refault_wait_ns = 2 * NS_PER_S;
	file->reads.used_bytes = file->reads.fetched_bytes / 100;
	*process = (struct snapshot_process){ .pid = file->pid,
					      .file_id = file->id,
					      .wait_ns = file->wait_ns };
	*snapshot_append(snapshot, refaults) =
		(struct snapshot_refaults){ .pid = file->pid,
					    .file_id = file->id,
					    .wait_ns = file->wait_ns,
					    .limit_cgroup = strdup("") };
	assert_kinds(snapshot, "random-waste");
	assert_string_equal(process->cause, "random-waste");
	snapshot_free(snapshot);
}

static void random_reads_between_two_scans_share_nothing(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(4096);

	sample_file(snapshot, "/last", PATTERN_SEQUENTIAL);
	sample_waiting(sample_file(snapshot, "/index", PATTERN_RANDOM));
	sample_file(snapshot, "/first", PATTERN_SEQUENTIAL);
	for (size_t i = 0; i < snapshot->files_count; i++) {
		snapshot->files[i].active_ns = 10 * NS_PER_S;
		snapshot->files[i].idle_ns = i * 10 * NS_PER_S;
	}
	assert_null(strstr(diagnose(snapshot), "mixed-device"));
	snapshot->files[2].idle_ns = 15 * NS_PER_S;
	assert_holds(diagnose(snapshot), "mixed-device");
	assert_holds(snapshot->findings[0].evidence, "/first");
	snapshot_free(snapshot);
}

static void much_waiting_is_never_called_nothing_to_tune(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(4096);
	struct snapshot_process *process = snapshot_append(snapshot, processes);
	char text[FINDING_TEXT_BYTES];

	*process = (struct snapshot_process){ .bdi = "8:0", .wait_ns = 9 * NS_PER_S, .files = 1 };
	snapshot->devices[0].mean_load =
		(struct device_load){ .bytes_per_s = 97 * MIB, .iops = 97, .busy_percent = 97 };
	snapshot->devices[0].model.estimated_bytes_per_s = 100 * MIB;
	assert_kinds(snapshot, "");
	assert_string_equal(process->cause, "cold-cache");
	snapshot->devices[0].model.bandwidth_bytes_per_s = 100 * MIB;
	assert_kinds(snapshot, "");
	assert_string_equal(process->cause, "device-saturated");
	findings_conclude(snapshot, text);
	assert_holds(text, "device is saturated");
	process->wait_ns = NS_PER_MS;
	findings_conclude(snapshot, text);
	assert_holds(text, "nothing to tune");
	snapshot_free(snapshot);
}

/* Processes named "job" in @cgroup walk a tree. In /db, one starts slowly or refaults. */
static bool walk_is_found(const char *cgroup, bool refaults)
{
	struct snapshot *snapshot = sample_snapshot(128);
	bool found;

	*snapshot_append(snapshot, walks) = (struct snapshot_walk){ .directory = strdup("/src"),
								    .cgroup = strdup(cgroup),
								    .comm = "job",
								    .files = 5000,
								    .wait_ns = 5 * NS_PER_S,
								    .active_ns = 6 * NS_PER_S,
								    .shared = true };
	if (refaults)
		*snapshot_append(snapshot, refaults) =
			(struct snapshot_refaults){ .cgroup = strdup("/db"),
						    .comm = "job",
						    .wait_ns = 5 * NS_PER_S,
						    .limit_cgroup = strdup("") };
	else
		*snapshot_append(snapshot, starts) = (struct snapshot_start){
			.cgroup = strdup("/db"), .comm = "job", .wait_ns = 5 * NS_PER_S
		};
	found = strstr(diagnose(snapshot), "many-small-files");
	snapshot_free(snapshot);
	return found;
}

static void a_namesake_in_another_cgroup_does_not_explain_a_walks_waits(void **state UNUSED)
{
	for (int refaults = 0; refaults <= 1; refaults++) {
		assert_false(walk_is_found("/db", refaults));
		assert_true(walk_is_found("/build", refaults));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_large_window_is_wasted_on_random_access_and_a_small_one_is_not),
		cmocka_unit_test(waste_is_found_after_the_kernel_has_stopped_read_around),
		cmocka_unit_test(a_small_window_matters_only_to_a_reader_that_waits),
		cmocka_unit_test(a_programs_thrashing_files_make_one_finding),
		cmocka_unit_test(advice_names_the_neighbour_that_it_would_slow),
		cmocka_unit_test(advice_defers_to_a_window_that_the_daemon_chose),
		cmocka_unit_test(findings_are_ranked_by_cost),
		cmocka_unit_test(work_shares_a_device_only_if_it_overlaps_in_time),
		cmocka_unit_test(only_a_chosen_value_is_on_the_wrong_layer),
		cmocka_unit_test(a_huge_value_is_flagged_unless_the_agent_chose_it),
		cmocka_unit_test(the_default_readahead_is_suspicious_on_nfs_alone),
		cmocka_unit_test(peaks_at_different_times_are_not_one_burst),
		cmocka_unit_test(no_name_can_add_a_rule_to_an_export),
		cmocka_unit_test(a_shared_device_is_exported_by_cgroup_and_gets_no_udev_rule),
		cmocka_unit_test(a_pod_is_exported_by_a_name_that_its_successors_match),
		cmocka_unit_test(costs_and_advice_follow_what_was_measured),
		cmocka_unit_test(a_device_gets_one_value_or_none),
		cmocka_unit_test(a_running_daemon_is_never_recommended),
		cmocka_unit_test(a_scan_is_blamed_only_if_the_data_would_fit_without_it),
		cmocka_unit_test(a_limit_is_advised_only_where_it_binds_the_scanner_alone),
		cmocka_unit_test(a_limit_is_not_blamed_for_waits_that_large_windows_lengthen),
		cmocka_unit_test(random_reads_between_two_scans_share_nothing),
		cmocka_unit_test(much_waiting_is_never_called_nothing_to_tune),
		cmocka_unit_test(a_namesake_in_another_cgroup_does_not_explain_a_walks_waits),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
