# SPDX-License-Identifier: GPL-2.0-only
# `make install`, `make uninstall` and `make deb`. None of them enables or starts the service.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
DATADIR ?= $(PREFIX)/share
UNITDIR ?= $(PREFIX)/lib/systemd/system
DOCDIR ?= $(DATADIR)/doc/pagepilot

MANUALS := README.md $(wildcard docs/*.md docs/*.svg)
EXAMPLES := $(wildcard dist/examples/*.conf) dist/alerts.yml dist/dashboard.json
INSTALLED_BINARY = "$(DESTDIR)$(BINDIR)/pagepilot"
INSTALLED_UNIT = "$(DESTDIR)$(UNITDIR)/pagepilot.service"
INSTALLED_WAIT_UNIT = "$(DESTDIR)$(UNITDIR)/pagepilot-wait.service"
INSTALLED_MAN8 = "$(DESTDIR)$(DATADIR)/man/man8/pagepilot.8"
INSTALLED_MAN5 = "$(DESTDIR)$(DATADIR)/man/man5/pagepilot-policy.5"
INSTALLED_COMPLETION = "$(DESTDIR)$(DATADIR)/bash-completion/completions/pagepilot"
INSTALLED_DOCS = "$(DESTDIR)$(DOCDIR)"

.PHONY: install uninstall deb
install: $(BUILD)/pagepilot
	install -D -m 755 $< $(INSTALLED_BINARY)
	install -D -m 644 dist/pagepilot.service.in $(INSTALLED_UNIT)
	sed -i 's|@BINDIR@|$(BINDIR)|' $(INSTALLED_UNIT)
	install -D -m 644 dist/pagepilot-wait.service $(INSTALLED_WAIT_UNIT)
	install -D -m 644 man/pagepilot.8 $(INSTALLED_MAN8)
	install -D -m 644 man/pagepilot-policy.5 $(INSTALLED_MAN5)
	install -D -m 644 dist/pagepilot.bash $(INSTALLED_COMPLETION)
	install -D -m 644 -t $(INSTALLED_DOCS)/examples $(EXAMPLES)
	for file in $(wildcard $(MANUALS)); do install -D -m 644 $$file $(INSTALLED_DOCS)/$$file || exit; done

uninstall:
	rm -f $(INSTALLED_BINARY) $(INSTALLED_UNIT) $(INSTALLED_MAN8) $(INSTALLED_MAN5) \
	      $(INSTALLED_WAIT_UNIT) $(INSTALLED_COMPLETION) \
	      $(addprefix $(INSTALLED_DOCS)/,$(MANUALS) $(addprefix examples/,$(notdir $(EXAMPLES))))
	for folder in $(INSTALLED_DOCS)/examples $(INSTALLED_DOCS)/docs $(INSTALLED_DOCS); do \
		[ ! -d "$$folder" ] || rmdir --ignore-fail-on-non-empty "$$folder" || exit; done

DEB_SOURCES := $(wildcard Makefile README.md agent bpf debian dist docs include man mk vmlinux)
DEB = $(BUILD)/pagepilot_$(VERSION)_$(shell dpkg --print-architecture).deb
TEST_PROGRAMS += deb

# dpkg-buildpackage cleans the tree that it builds and writes beside it, so it gets a copy.
deb:
	@tests/deps.sh tests/packages/build.txt tests/packages/deb.txt
	@mkdir -p $(BUILD)
	[ -e $(DEB) ] && [ -z "$$(find $(DEB_SOURCES) -newer $(DEB))" ] && exit; \
	stage=$$(mktemp -d) && trap 'rm -rf "$$stage"' EXIT && mkdir "$$stage/pagepilot" && \
	cp -R $(DEB_SOURCES) "$$stage/pagepilot" && \
	(cd "$$stage/pagepilot" && env -u MAKEFLAGS -u BUILD dpkg-buildpackage --build=binary --no-sign) \
		>"$$stage/log" 2>&1 || { cat "$$stage/log" >&2; exit 1; }; \
	cp "$$stage/$(notdir $(DEB))" $(DEB)
