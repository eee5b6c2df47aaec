# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=, and with DATA= the folder
# of real data sets that docs/benchmarks.md describes.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
SOURCES := setup.py pyproject.toml $(wildcard src_cython/*)
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: demo test lint docs pictures bench wheel glibc arm windows sanitize clean

demo: $(VENV)/built
	$(BIN)/spartan demo

test: $(VENV)/extra-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src_cython/*.pyx src_cython/*.pxd src_cython/*.pxi
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/extra-dev
	$(BIN)/mkdocs build --strict --quiet

# Name pages with PAGES= to draw only theirs.
pictures: $(VENV)/extra-dev
	$(BIN)/python .ci/pictures.py $(PAGES)

bench: $(VENV)/extra-bench
	$(BIN)/python -m benchmarks $(if $(DATA),--data "$(DATA)") $(ONLY)

# `build` makes the source archive, and then the wheel from that archive.
# A plain link line keeps the folders of this machine's Python out of the wheel.
wheel: $(VENV)/extra-wheel
	rm -rf dist wheelhouse
	LDSHARED="$(CC) -shared" $(BIN)/python -m build
	$(BIN)/auditwheel repair --plat manylinux_2_17_$$(uname -m) dist/*.whl

# The quick form of the wheel's check: no kernel may need a glibc after 2.17, as linking libm would make it.
glibc: $(VENV)/built
	grep -aoE 'GLIBC_2\.(1[89]|[2-9][0-9])' spartan/_native/*.so; test $$? = 1

arm windows: | $(BIN)/python
	.ci/cross $@

# The checked kernels are built in a copy, so that the fast ones stay in place. Python keeps memory at exit
# on purpose, so leaks are not reported.
sanitize: $(VENV)/extra-dev
	rm -rf build/sanitize && mkdir -p build/sanitize
	cp -r spartan src_cython tests benchmarks docs setup.py pyproject.toml README.md LICENSE build/sanitize
	cd build/sanitize && SPARTAN_SANITIZE=1 $(abspath $(BIN))/python setup.py -q build_ext --inplace --force
	cd build/sanitize && PYTHONPATH="$$PWD" ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	    LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	    $(abspath $(BIN))/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

clean:
	rm -rf $(VENV) build dist wheelhouse site *.egg-info spartan/_native/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(SOURCES) | $(BIN)/python
	$(PIP) --editable .
	touch $@

# An extra's packages are installed by name, since installing ".[extra]" would compile the kernels again.
$(VENV)/extra-%: $(VENV)/built
	$(BIN)/python .ci/requirements.py $* > $@.txt
	$(PIP) --requirement $@.txt
	touch $@
