# The collector's slow checks, which kill and overload real processes, and its benchmarks.
.PHONY: test-collector bench-collector bench-liars

test-collector: .venv/.test
	OPENBLAS_NUM_THREADS=1 no_proxy=127.0.0.1 $(BIN)/pytest -q tests/server/collector/slow_serving.py

bench-collector: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.collector

bench-liars: .venv/.test
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.liars
