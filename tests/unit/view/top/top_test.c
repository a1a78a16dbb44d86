/* SPDX-License-Identifier: GPL-2.0-only */
#include <locale.h>
#include <wchar.h>

#include "sample_snapshot.h"
#include "view/device_meter.h"
#include "view/fit.h"
#include "view/top/plot.h"
#include "view/top/top.h"

static int width_of(const char *text)
{
	wchar_t wide[1024];

	assert_in_range(mbstowcs(wide, text, ARRAY_SIZE(wide)), 0, ARRAY_SIZE(wide) - 1);
	return wcswidth(wide, ARRAY_SIZE(wide));
}

static void a_path_keeps_its_end_and_a_name_its_start(void **state UNUSED)
{
	char out[FIT_BYTES];

	assert_non_null(setlocale(LC_CTYPE, "C.UTF-8"));
	assert_int_equal(fit_text(out, "/very/long/数据.db", 7, KEEP_END), 6);
	assert_string_equal(out, "…据.db");
	assert_int_equal(fit_text(out, "数据库", 5, KEEP_START), 5);
	assert_string_equal(out, "数据…");
	setlocale(LC_CTYPE, "C");
	fit_text(out, "/é\033[2J", 15, KEEP_END);
	assert_string_equal(out, "~xc3\\xa9\\x1b[2J");
}

static void any_name_fits_any_width_and_holds_no_control(void **state UNUSED)
{
	static const char *const pieces[] = { "a",    " ",    "数",	   "\u0301",
					      "\033", "\xff", "\xc2\x9b",  "\xe4\xb8",
					      "\n",   "😀",    "\U000e0fff" };
	struct seeded seeded = SEEDED(7);

	for (int round = 0; round < 4000; round++) {
		int columns = (int)seeded_between(&seeded, 0, 30), used;
		char name[128] = "", *end = name, out[FIT_BYTES];

		setlocale(LC_CTYPE, round < 2000 ? "C.UTF-8" : "C");
		for (uint64_t count = seeded_between(&seeded, 0, 20); count; count--)
			end = stpcpy(end,
				     pieces[seeded_between(&seeded, 0, ARRAY_SIZE(pieces) - 1)]);
		used = fit_text(out, name, columns, round % 2 ? KEEP_END : KEEP_START);
		assert_in_range(used, 0, columns);
		assert_int_equal(width_of(out), used);
	}
}

static void no_row_is_wider_than_the_screen(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);
	struct rows rows = { 0 };
	char line[FIT_BYTES];

	setlocale(LC_CTYPE, "C.UTF-8");
	sample_file(snapshot, "/数据/数据/数据/数据/数据/数据/数据/数据/数据/end",
		    PATTERN_INTERLEAVED)
		->bytes_per_s = UINT64_MAX;
	assert_int_equal(listing_rows(&listing_files, snapshot, NULL, &rows), 0);
	for (int columns = 1; columns < 200; columns++) {
		listing_format(&listing_files, rows.rows, columns, line);
		assert_in_range(width_of(line), 0, columns);
		if (columns >= 40)
			assert_holds(line, "/end");
	}
	free(rows.rows);
	snapshot_free(snapshot);
}

static struct snapshot *three_files(uint64_t a_rate, uint64_t b_rate, uint64_t c_rate)
{
	struct snapshot *snapshot = sample_snapshot(128);

	sample_file(snapshot, "/alpha", PATTERN_SEQUENTIAL)->bytes_per_s = a_rate;
	sample_file(snapshot, "/beta", PATTERN_RANDOM)->bytes_per_s = b_rate;
	sample_file(snapshot, "/gamma", PATTERN_SEQUENTIAL)->bytes_per_s = c_rate;
	return snapshot;
}

static void press(struct top *top, const char *keys)
{
	while (*keys)
		top_press(top, (unsigned char)*keys++);
}

static void the_selection_follows_its_file_as_the_order_changes(void **state UNUSED)
{
	struct top top;

	top_init(&top, ORIGIN_OWN, NS_PER_S);
	top_show(&top, three_files(30, 20, 10));
	press(&top, "1j");
	top_show(&top, three_files(30, 5, 10));
	assert_int_equal(top.selected, 2);
	assert_int_equal(top_press(&top, '\n'), TOP_FETCH);
	assert_int_equal(top.open_file_id, 2);
	top_show(&top, sample_snapshot(128));
	press(&top, "jkG\033\nr");
	assert_int_equal(top.open_file_id, 0);
	top_release(&top);
}

static void a_filter_takes_keys_as_text_until_it_is_entered(void **state UNUSED)
{
	struct top top;

	top_init(&top, ORIGIN_OWN, NS_PER_S);
	top_show(&top, three_files(10, 20, 30));
	press(&top, "1/SEQé\b\nr");
	assert_int_equal(top.rows.count, 2);
	assert_int_equal(top.rows.rows[0].file_id, 1);
	press(&top, "\033");
	assert_int_equal(top.rows.count, 3);
	assert_int_equal(top_press(&top, 'q'), TOP_QUIT);
	top_release(&top);
}

static void a_paused_view_takes_only_the_history_of_a_file(void **state UNUSED)
{
	struct snapshot *later = three_files(1, 1, 1);
	struct top top;

	top_init(&top, ORIGIN_OWN, NS_PER_S);
	top_show(&top, three_files(30, 20, 10));
	press(&top, "1p\n");
	later->detail_file_id = top.open_file_id;
	snapshot_append(later, marks)->bytes = MIB;
	top_show(&top, later);
	assert_int_equal(top.snapshot->files[0].bytes_per_s, 30);
	assert_int_equal(top.snapshot->marks[0].bytes, MIB);
	top_release(&top);
}

static void add_process(struct snapshot *snapshot, struct snapshot_process process)
{
	process.cgroup = strdup("/db");
	process.path = strdup("/src");
	*snapshot_append(snapshot, processes) = process;
}

static void top_begins_with_who_waits_now_and_enter_leads_to_the_files(void **state UNUSED)
{
	struct snapshot *snapshot = three_files(1, 2, 3);
	char line[FIT_BYTES];
	struct top top;

	snapshot->files[0].walk_id = snapshot->files[1].walk_id = 77;
	*snapshot_append(snapshot, walks) = (struct snapshot_walk){
		.id = 77, .directory = strdup("/src"), .cgroup = strdup("/db"), .files = 2000
	};
	add_process(snapshot,
		    (struct snapshot_process){ .id = 1, .stall_ns = 9 * NS_PER_S, .exited = true });
	add_process(snapshot, (struct snapshot_process){ .id = 2 });
	add_process(snapshot,
		    (struct snapshot_process){ .id = 3, .recent_wait_percent = 98, .walk_id = 77 });
	top_init(&top, ORIGIN_OWN, NS_PER_S);
	top_show(&top, snapshot);
	assert_int_equal(top.rows.count, 3);
	for (size_t i = 0; i < 3; i++)
		assert_int_equal(top.rows.rows[i].key, 3 - i);
	listing_format(&listing_processes, top.rows.rows, 80, line);
	assert_holds(line, " 98% ");
	assert_holds(line, " /src/");
	press(&top, "r");
	assert_int_equal(top.rows.rows[2].key, 1);
	press(&top, "r\n");
	assert_int_equal(top.tab, TAB_FILES);
	assert_int_equal(top.rows.rows[0].file_id, 2);
	press(&top, "\033");
	assert_int_equal(top.tab, TAB_PROCESSES);
	press(&top, "1");
	assert_int_equal(top.rows.count, 2);
	assert_int_equal(top.rows.rows[1].walk_id, 77);
	press(&top, "/alpha\n");
	assert_int_equal(top.rows.count, 1);
	assert_int_equal(top.rows.rows[0].file_id, 1);
	top_release(&top);
}

static void a_file_opened_six_times_is_one_row_that_leads_to_the_open_one(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);
	struct rows rows = { 0 };
	char line[FIT_BYTES];

	for (int i = 0; i < 6; i++) {
		struct snapshot_file *file = sample_file(snapshot, "/base.tar", PATTERN_SEQUENTIAL);

		file->closed = i != 3;
		file->wait_ns = NS_PER_S;
	}
	assert_int_equal(listing_rows(&listing_files, snapshot, NULL, &rows), 0);
	assert_int_equal(rows.count, 1);
	assert_int_equal(rows.rows[0].file_id, 4);
	assert_false(rows.rows[0].ended);
	listing_format(&listing_files, rows.rows, 80, line);
	assert_holds(line, " 6.0s ");
	free(rows.rows);
	snapshot_free(snapshot);
}

static void a_meter_marks_the_limits_that_are_only_assumed(void **state UNUSED)
{
	struct snapshot_device device = { .disk = "sda", .block = true, .active_ns = NS_PER_S };
	struct device_load load = { 250000000, 100, 60, 50 };
	char line[METER_BYTES];

	device_meter(line, &device, &load);
	assert_holds(line, "[||||||||         ~50%]  250/~500 MB/s   100/~16000 IOPS");
	device.model = (struct device_model){ .iops = 120,
					      .seek_ns = 8 * NS_PER_MS,
					      .bandwidth_bytes_per_s = 400000000 };
	device_meter(line, &device, &load);
	assert_holds(line, " 50%]   250/400 MB/s       60/125 seeks/s");
	assert_in_range(strlen(line), 0, 80);
	load = (struct device_load){ 600000000, 100, 0, 100 };
	device_meter(line, &device, &load);
	assert_holds(line, "~100%]  600/~600 MB/s");
}

static void the_picture_shows_streams_and_waste_where_they_were(void **state UNUSED)
{
	struct snapshot *snapshot = sample_snapshot(128);
	char picture[6 * 3 + 1] = "";
	struct plot *plot;

	assert_null(plot_marks(snapshot, 6, 3));
	for (uint32_t i = 0; i < 6; i++)
		*snapshot_append(snapshot, marks) = (struct snapshot_mark){
			.time_ns = i % 3, .offset_bytes = i * MIB, .bytes = MIB, .stream = 1 + i / 3
		};
	*snapshot_append(snapshot, marks) =
		(struct snapshot_mark){ .time_ns = 2, .bytes = MIB, .wasted = true };
	plot = plot_marks(snapshot, 6, 3);
	for (size_t i = 0; i < sizeof(picture) - 1; i++)
		picture[i] = plot->cells[i].symbol ? plot->cells[i].symbol : ' ';
	assert_string_equal(picture, "  2"
				     " 2 "
				     "2  "
				     "  1"
				     " 1 "
				     "1 x");
	assert_int_equal(plot->window_bytes[1], MIB);
	free(plot);
	snapshot_free(snapshot);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_path_keeps_its_end_and_a_name_its_start),
		cmocka_unit_test(any_name_fits_any_width_and_holds_no_control),
		cmocka_unit_test(no_row_is_wider_than_the_screen),
		cmocka_unit_test(the_selection_follows_its_file_as_the_order_changes),
		cmocka_unit_test(a_filter_takes_keys_as_text_until_it_is_entered),
		cmocka_unit_test(a_paused_view_takes_only_the_history_of_a_file),
		cmocka_unit_test(top_begins_with_who_waits_now_and_enter_leads_to_the_files),
		cmocka_unit_test(a_file_opened_six_times_is_one_row_that_leads_to_the_open_one),
		cmocka_unit_test(a_meter_marks_the_limits_that_are_only_assumed),
		cmocka_unit_test(the_picture_shows_streams_and_waste_where_they_were),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
