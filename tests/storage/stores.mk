# `make test-stores` runs every test that takes the fixture `place` against S3, GCS and Azure servers
# on loopback. Google's client makes Beam look for credentials, so it stays out of .venv.
STORES_ENV := build/stores
STORES ?= s3,gs,azfs

.PHONY: test-stores

test-stores: $(STORES_ENV)/.installed
	LDP_KMEANS_TEST_STORES=$(STORES) OPENBLAS_NUM_THREADS=1 $(STORES_ENV)/bin/pytest -q \
	    $$(grep -rl --include='test_*.py' '^pytest_plugins = .*tests.stores' tests)

$(STORES_ENV)/.installed: tests/storage/requirements.txt pyproject.toml setup.py
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $< --editable ".[aws,serve,test]"
	npm install --prefix $(@D) --silent --no-audit --no-fund --ignore-scripts azurite@3.35.0
	touch $@
