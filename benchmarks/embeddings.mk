.PHONY: bench-embeddings

bench-embeddings: .venv/.test
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.embeddings $(SECTIONS)
