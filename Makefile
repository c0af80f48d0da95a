PYTHON ?= python3
BIN := .venv/bin
FOLDERS := cli pipelines transforms server tables storage schemas protocols mechanisms

.PHONY: demo test lint test-cluster bench-tables bench bench-ablation bench-devices bench-fleets bench-speed clean

demo: .venv/.demo
	$(BIN)/python -m ldp_kmeans.cli.demo out/demo

# A third worker uses the time that the streaming tests spend waiting.
test: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 3 --dist worksteal

# mypy cannot follow setup.py's folder mapping, so it reads a tree of links in the installed shape.
lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/ldp_kmeans
	ln -s "$(CURDIR)"/api/*.py $(FOLDERS:%="$(CURDIR)"/%) build/typed/ldp_kmeans
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy ldp_kmeans

test-cluster:
	$(PYTHON) deploy/cluster/cluster.py fetch --kafka
	build/cluster/venv/bin/pytest -q tests/cluster

bench-tables: .venv/.test
	$(BIN)/python -m benchmarks.public_tables

bench-ablation: bench-tables
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.ablation
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.planner

bench: bench-tables build/rivals/.installed
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.accuracy $(SECTIONS)

bench-fleets: bench-tables
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.fleets $(SECTIONS)

bench-devices: .venv/.test
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.devices

bench-speed: bench-tables build/rivals/.installed
	$(BIN)/python -m benchmarks.speed $(SECTIONS)

build/rivals/.installed: benchmarks/rivals/requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@

include benchmarks/embeddings.mk clients/js/client.mk deploy/checks.mk deploy/collector/collector.mk tests/storage/stores.mk

clean:
	rm -rf .venv build dist out *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml.
.venv/.%: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
