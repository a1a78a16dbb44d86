# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# top, and the progress of report, as a terminal shows them.

term() { LC_ALL=C.UTF-8 tmux -u -S "$LAB/tmux" -f /dev/null "$@"; }
press() { term send-keys "$@"; }
capture() { term capture-pane -p "$@" >"$LAB/screen"; }
showing() { capture && LC_ALL=C.UTF-8 grep -Eq -- "$1" "$LAB/screen"; }
not_showing() { ! showing "$1"; }
see() { lab_poll 20 showing "$1" || fail "the screen lacks '$1':"$'\n'"$(<"$LAB/screen")"; }

# on_terminal COMMAND [ARGUMENT...]: at 80x24, with the variables in SETTINGS. When it ends,
# $LAB/status has its exit status, and $LAB/before and $LAB/after the terminal's modes.
on_terminal() {
	require tmux
	agent_command "$@"
	rm -f "$LAB/status"
	# shellcheck disable=SC2016 # the inner shells expand these
	local script='stty -g >$0/before; ulimit -c 0; sh -c "echo \$\$ >$0/pid; exec \"\$@\"" - "$@"
		status=$?; stty -g >$0/after; echo $status >$0/status; exec sleep 600'
	if [[ ! -S $LAB/tmux ]]; then
		lab_defer "tmux -S $LAB/tmux kill-server"
		term new-session -d -x 80 -y 24 sleep 600
	fi
	term respawn-pane -k bash -c "$script" "$LAB" env LC_ALL=C.UTF-8 NO_COLOR= \
		${SETTINGS:+"$SETTINGS"} "${AGENT_COMMAND[@]}"
}

assert_terminal_restored() {
	wait_until test -s "$LAB/status"
	assert_eq "$(<"$LAB/status")" "$1" "the exit status"
	assert_eq "$(<"$LAB/after")" "$(<"$LAB/before")" "the terminal's modes"
	wait_until eval '[[ $(term display -p "#{alternate_on}#{cursor_flag}#{keypad_flag}") == 010 ]]'
}

test_top_waits_then_shows_a_reader_its_finding_and_its_picture() {
	lab_disk cloud-small 128
	lab_file "$MNT/table" 96
	on_terminal top --interval 0.2
	see 'Waiting for a program to read'
	workload --streams 3 --size 64K --loop evict "$MNT/table" >/dev/null &
	see "^ *[1-9][0-9]+% +[1-9][0-9]*% +[0-9.]+ +$! workload +[a-z-]+ .*/table$"
	see "^${DEV#/dev/} +\\[\\|+ *~?[0-9]+%\\] +[1-9][0-9.]*/~?[0-9]+ MB/s .* IOPS +ra 128K"
	press 1
	see "^! +$! workload +interleaved +128K/128K +[0-9.]+s +[0-9.]+ +[0-9]+% .*/table$"
	see 'is starved by a small readahead window'
	press Enter
	see '^ +│.*([0-9])\1\1'
	see '^ window│.*█'
	see '^Not tuned: no agent is running'
	press Escape
	see 'PATTERN'
	press 7
	see 'echo 2048 >/sys/class/bdi/'
	press 3
	see "^${DEV#/dev/} +7:[0-9]+ +128K"
	press '?'
	see 'filter by path'
	press q
	assert_terminal_restored 0
}

test_top_sorts_filters_scrolls_pauses_and_resizes() {
	local i title
	lab_disk fast 64
	for i in {10..49}; do head -c 256K /dev/zero >"$MNT/file-$i"; done
	sync -f "$MNT"
	lab_evict "$MNT"/file-*
	on_terminal top --interval 0.2
	see 'Waiting for a program to read'
	cat "$MNT"/file-* >/dev/null
	see '^exit .* cat .*/$'
	press 1
	see 'cat +40 files .*/$'
	see 'by MB/s +1/1$'
	press Enter
	see 'by MB/s +1/40$'
	press s s
	see 'by FILE +1/40$'
	see 'cat .*/file-10$'
	# Open files sort first, and top learns only at its next query that the last one was closed.
	wait_until not_showing 'file-49'
	press End
	see 'cat .*/file-49$'
	press / e-2 Enter
	see 'Filter: e-2 .* 1/10$'
	press + p
	see 'every 0.5s  PAUSED'
	title=$(head -n 1 "$LAB/screen")
	sleep 1
	capture
	assert_eq "$(head -n 1 "$LAB/screen")" "$title" "the paused title"
	term resize-window -x 130 -y 30
	see 'WAITS FETCHED DEVICE'
	term resize-window -x 20 -y 5
	see 'Too small'
	term resize-window -x 80 -y 24
	see 'WASTE FILE$'
}

test_names_are_inert_and_aligned_in_any_locale_and_no_color_is_obeyed() {
	local name=$'\033]2;owned\a\033[2J数据'
	lab_disk fast 64
	lab_file "$MNT/$name" 4
	cp "$(command -v workload)" "$MNT/数据库"
	agent_start record -o "$LAB/rec"
	"$MNT/数据库" --size 64K "$MNT/$name" >/dev/null
	agent_stop
	on_terminal top --input "$LAB/rec" --interval 0.1
	see 'Playback has ended'
	press 1
	see '[0-9] 数据库    sequential .*….*\\x1b\[2J数据$'
	assert_ne "$(term display -p '#{pane_title}')" owned "the terminal's title"
	capture -e
	assert_grep $'\033\\[[0-9;]*4[0-7]m' "$LAB/screen"
	SETTINGS=NO_COLOR=1 on_terminal top --input "$LAB/rec" --interval 0.2
	see 'every 0.2s'
	capture -e
	refute_grep $'\033\\[[0-9;]*[34][0-7]m' "$LAB/screen"
	SETTINGS=LC_ALL=C on_terminal top --input "$LAB/rec" --interval 0.1
	see 'Playback has ended'
	press 1
	see 'sequential .*~.*\\xe6\\x8d\\xae$'
	press Enter
	see '^ window\|.*#'
	LC_ALL=C refute_grep '[^ -~]' "$LAB/screen"
}

test_top_restores_the_terminal_on_any_signal() {
	local ending
	lab_device fast 16
	for ending in TERM:0 INT:0 HUP:0 QUIT:131 ABRT:134; do
		on_terminal top
		see 'Waiting for a program to read'
		kill "-${ending%:*}" "$(<"$LAB/pid")"
		assert_terminal_restored "${ending#*:}"
	done
}

test_top_shows_the_daemons_actions_and_says_when_it_has_gone() {
	lab_disk cloud 256
	lab_file "$MNT/table" 192
	agent_start run
	workload --size 64K --loop evict "$MNT/table" >/dev/null &
	on_terminal top --interval 0.2
	see '^pagepilot  daemon'
	see '% .* workload .*/table$'
	press 1
	see 'workload +sequential .*/table$'
	press Enter
	see '^fetched '
	refute_grep 'no agent is running|does not say' "$LAB/screen"
	agent pause >/dev/null
	press 0
	see '^The agent is paused'
	agent resume >/dev/null
	press 6
	see '128.* > .* (on-trial|kept|rolled-back|ended) '
	agent top --pid $$ --duration 0.2 >"$LAB/narrowed"
	assert_grep '^Waiting for a program to read' "$LAB/narrowed"
	agent_stop
	see '^Not updated: '
	press q
	assert_terminal_restored 0
}

test_without_a_terminal_top_prints_plain_frames() {
	lab_disk fast 64
	lab_file "$MNT/a" 16
	workload --size 64K --loop evict --rate 20M "$MNT/a" >/dev/null &
	agent_start top --interval 0.2
	wait_until eval "(( \$(grep -c 'workload .* $MNT/a$' $AGENT_OUT) >= 4 ))"
	agent_stop
	refute_grep $'\033' "$AGENT_OUT"
	agent top --batch --interval 0.1 2>"$LAB/log" | head -n 1 >"$LAB/first"
	assert_grep '^pagepilot  observing .* lost 0  agent CPU' "$LAB/first"
	assert_eq "$(<"$LAB/log")" "pagepilot: ready"
}

test_report_shows_progress_on_a_terminal_and_clears_it() {
	lab_device fast 16
	on_terminal report --duration 600
	see '^Observing: [0-9]+ of 600 s'
	kill -INT "$(<"$LAB/pid")"
	see '^No findings'
	assert not_showing 'Observing'
}

test_a_recording_plays_to_its_end_with_at_most_a_frame_for_each_event() {
	local events
	lab_device fast 16
	agent record -o "$LAB/rec" --duration 0.5 2>"$LAB/log"
	events=$(sed -n 's/.*saved \([0-9]*\) events.*/\1/p' "$LAB/log")
	agent top --input "$LAB/rec" --interval 0.001 >"$LAB/frames"
	assert_grep '^Playback has ended' "$LAB/frames"
	assert_le "$(grep -c '^pagepilot  recording' "$LAB/frames")" "$events" "the number of frames"
}
