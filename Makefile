PYTHON ?= python3
BIN := .venv/bin
ARCH ?= amd64 arm64

.PHONY: demo test test-slow lint bench docs deb

demo: .venv/.runtime
	$(BIN)/edge-agent demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses 4 --dist worksteal -m "not slow"

test-slow: .venv/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/python tools/manual_tables.py

bench: .venv/.dev
	$(BIN)/python benchmarks/solver.py
	$(BIN)/python benchmarks/footprint.py
	$(BIN)/python benchmarks/control_room.py
	$(BIN)/python benchmarks/fleet.py
	$(BIN)/python benchmarks/bus.py
	$(BIN)/python benchmarks/profiles.py
	$(BIN)/python benchmarks/tracking.py
	$(BIN)/python benchmarks/reader.py
	$(BIN)/python benchmarks/campaign.py

deb: build/tools/bin/uv
	rm -f dist/edge_agent-*.whl
	build/tools/bin/uv build --quiet --wheel --python build/tools/bin/python
	for arch in $(ARCH); do PYTHONPATH=. build/tools/bin/python packaging/build_deb.py dist/edge_agent-*.whl $$arch || exit; done

build/tools/bin/uv:
	$(PYTHON) -m venv build/tools
	build/tools/bin/pip install --quiet 'uv~=0.13.15'

.venv/.runtime: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.dev: .venv/.runtime
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@
