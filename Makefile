# Each target sets up what it needs, in .venv, and does so only once.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
DEMO := build/demo
# One release, because each formats differently; Debian 12 and Ubuntu 22.04 and 24.04 all have it.
CLANG_FORMAT ?= clang-format-15
NATIVE_SOURCES = $(shell find benchmarks cuda_ext test -name '*.h' -o -name '*.cpp' -o -name '*.cu' -o -name '*.cuh')

# .venv has a ROS 2 of its own, which must not mix with one that the shell has sourced.
ifdef AMENT_PREFIX_PATH
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH ROS_DISTRO
endif
unexport RMW_IMPLEMENTATION ROS_DISCOVERY_SERVER ROS_STATIC_PEERS

.NOTPARALLEL:
.PHONY: help setup demo test test-sanitizers test-neon test-install figures lint format native clean

help:
	@echo "make demo             map a generated room live, through the three ROS 2 nodes"
	@echo "make setup            install everything into $(VENV)"
	@echo "make test             run the tests (TESTS=test/render picks some)"
	@echo "make test-sanitizers  test the native code under AddressSanitizer and UBSan"
	@echo "make test-neon        cross-compile it for ARM and test it under QEMU"
	@echo "make test-install     install the last commit in each documented way, and map with it"
	@echo "make figures          run every benchmark of the manual, which takes hours"
	@echo "make lint             check style, types and the direction of imports"
	@echo "make format           format the Python and the native code"
	@echo "make clean            remove what was built, and $(VENV)"

setup: native $(VENV)/ros.stamp $(VENV)/dev.stamp

demo: export ROS_AUTOMATIC_DISCOVERY_RANGE = LOCALHOST
demo: export ROS_DOMAIN_ID = 29
demo: native $(VENV)/ros.stamp
	rm -rf $(DEMO)
	$(BIN)/splat-slam synth room --out $(DEMO)/room
	$(BIN)/splat-slam run $(DEMO)/room --ros --out $(DEMO)/map
	@echo "Open file://$(abspath $(DEMO))/map/report.html"
	@echo "To fly through the map: source $(BIN)/activate && splat-slam view $(DEMO)/map"

test: setup
	$(BIN)/pytest $(TESTS)

test-sanitizers test-neon: $(VENV)/dev.stamp
	tools/test_native.sh $(@:test-%=%) $(TESTS)

test-install: $(VENV)/dev.stamp
	$(BIN)/pytest test/installation

figures: setup
	$(BIN)/python benchmarks/all.py

lint: $(VENV)/lint.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(CLANG_FORMAT) --dry-run --Werror $(NATIVE_SOURCES)
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

format: $(VENV)/lint.stamp
	$(BIN)/ruff format .
	$(CLANG_FORMAT) -i $(NATIVE_SOURCES)

native: $(VENV)/package.stamp
	$(BIN)/python cuda_ext/build.py
	$(BIN)/python -m compileall -q splat_slam_ros

clean:
	rm -rf $(VENV) build dist *.egg-info splat_slam_ros/*.so

$(VENV)/python.stamp:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 10) <= sys.version_info < (3, 13))' || \
		{ echo "This needs Python 3.10 to 3.12; name one: make PYTHON=python3.12 ..."; exit 2; }
	@$(PYTHON) -c 'import ensurepip, os, sysconfig as s; os.stat(s.get_path("include") + "/Python.h")' \
		2>/dev/null || tools/system_packages.sh $(notdir $(PYTHON))-dev $(notdir $(PYTHON))-venv
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	touch $@

$(VENV)/libraries.stamp: requirements.txt | $(VENV)/python.stamp
	tools/system_packages.sh g++ libegl1 libgl1 libgomp1 libusb-1.0-0
	$(PIP) 'setuptools>=64' wheel nanobind -r requirements.txt
	touch $@

# `native` replaces the extension that pip builds here, so that one can do without CUDA.
$(VENV)/package.stamp: setup.py package.xml | $(VENV)/libraries.stamp
	SPLAT_SLAM_CUDA=0 $(PIP) --no-deps --no-build-isolation \
		--config-settings editable_mode=compat --editable .
	touch $@

$(VENV)/ros.stamp: tools/portable_ros.txt | $(VENV)/libraries.stamp
	tools/system_packages.sh cmake
	$(BIN)/python tools/portable_ros.py
	touch $@

$(VENV)/dev.stamp: tools/requirements-dev.txt | $(VENV)/libraries.stamp
	tools/system_packages.sh iproute2 nftables
	$(PIP) -r tools/requirements-dev.txt
	touch $@

$(VENV)/lint.stamp: $(VENV)/dev.stamp
	command -v $(CLANG_FORMAT) >/dev/null || tools/system_packages.sh $(CLANG_FORMAT)
	touch $@
