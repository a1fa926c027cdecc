# The targets make their virtual environments under $(BUILD), and recompile only what has changed.
# demo, test, bench and cross share one, and so one build.
PYTHON ?= python3
BUILD ?= build

# Folders are listed too, so that removing a file counts as a change.
SOURCES := meson.build meson.options $(shell find src tests/probes -name __pycache__ -prune -o -print)
activate = . $(BUILD)/$(1)/venv/bin/activate
PIP := python -m pip --quiet --disable-pip-version-check

.PHONY: help demo test bench lint wheel cross oldest sanitize clean
.DELETE_ON_ERROR:
.SECONDARY:

help:
	@sed -n 's/^\([a-z]*\):.*## \(.*\)/make \1: \2/p' Makefile

demo: $(BUILD)/dev/installed ## solve the paper's 16 problems
	@$(call activate,dev) && python -m fbactr $(ARGS)

test: $(BUILD)/dev/with-test $(BUILD)/dev/installed ## run the tests; ARGS goes to pytest
	$(call activate,dev) && python -m pytest $(ARGS)

bench: $(BUILD)/dev/with-bench $(BUILD)/dev/installed ## measure beside the peers and rewrite docs/benchmarks.md
	$(call activate,dev) && python -m pytest bench --benchmark-max-time=0.1 --benchmark-columns=min,median
	$(call activate,dev) && python -m bench all --write $(ARGS)

lint: $(BUILD)/lint/ready ## run ruff, cython-lint and mypy
	$(call activate,lint) && ruff check .
	$(call activate,lint) && cython-lint $(filter %.pyx %.pxd %.pxi,$(SOURCES))
	$(call activate,lint) && mypy src

wheel: $(BUILD)/wheel/ready ## build the sdist and a wheel in dist/, and try the wheel
	$(call activate,wheel) && sh tools/wheel.sh

# ARGS names the targets, of those in tools/cross.py.
cross: $(BUILD)/dev/with-cross $(BUILD)/dev/installed ## compile for Windows and macOS (needs micromamba)
	$(call activate,dev) && python tools/cross.py $(BUILD)/dev/meson $(BUILD)/cross $(ARGS)

# The build has an environment of its own, since it needs newer versions than a run does.
oldest: $(BUILD)/oldest/ready ## run the tests with the oldest versions that are allowed (Python 3.11)
	$(call activate,oldest) && $(PIP) install --upgrade pip && \
	$(PIP) install --no-deps --force-reinstall --config-settings=setup-args=$(MESON_dev) . && python -m pytest $(ARGS)

# Python itself is not instrumented, so the sanitizer is preloaded, with the C++ library whose exceptions
# it intercepts. pytest must leave the stderr descriptor alone, or a report is lost with the process.
# The peers' tests are left out: CasADi loads its solvers with RTLD_DEEPBIND, which ASan refuses.
sanitize: $(BUILD)/sanitize/installed ## run the tests with bounds checks, ASan and UBSan (Linux, GCC)
	$(call activate,sanitize) && \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	PYTHONMALLOC=malloc python -m pytest --capture=sys --ignore=tests/problems/test_benchmark_tools.py $(ARGS)

clean: ## remove the environments and everything built
	rm -rf $(BUILD) dist

NEEDS_dev := build
NEEDS_lint := lint
NEEDS_wheel := wheel
NEEDS_oldest := --oldest test
NEEDS_sanitize := build test
MESON_dev := -Dprobes=true
MESON_sanitize := $(MESON_dev) -Dboundscheck=true -Db_sanitize=address,undefined -Db_lundef=false -Dbuildtype=debugoptimized

$(BUILD)/%/ready: pyproject.toml tools/requirements.py
	@echo "Setting up $(@D)/venv"
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: set PYTHON=")'
	@rm -rf $(@D) && $(PYTHON) -m venv $(@D)/venv
	@$(PYTHON) tools/requirements.py $(NEEDS_$*) > $(@D)/requirements.txt
	@$(call activate,$*) && $(PIP) install --requirement $(@D)/requirements.txt
	@touch $@

$(BUILD)/dev/with-%: $(BUILD)/dev/ready
	@echo "Adding the $* extra to $(@D)/venv"
	@$(PYTHON) tools/requirements.py $* > $@.txt
	@$(call activate,dev) && $(PIP) install --requirement $@.txt
	@touch $@

$(BUILD)/%/installed: $(BUILD)/%/ready $(SOURCES)
	@echo "Compiling fbactr into $(@D)/venv (about a minute the first time)"
	@$(call activate,$*) && $(PIP) install --no-build-isolation --no-deps --force-reinstall \
		--config-settings=build-dir=$(@D)/meson $(MESON_$*:%=--config-settings=setup-args=%) .
	@touch $@
