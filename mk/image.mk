# SPDX-License-Identifier: GPL-2.0-only
# `make image [IMAGE_NAME=NAME:TAG]` builds the container image; see docs/kubernetes.md.

IMAGE_NAME ?= localhost/pagepilot:$(VERSION)
IMAGE := $(BUILD)/pagepilot-image.tar
TEST_PROGRAMS += image

# Always built anew, since an upgrade of one of the machine's libraries changes it too.
.PHONY: image
image: $(BUILD)/pagepilot
	dist/make-image.sh $< $(IMAGE_NAME) $(IMAGE)
