# The TypeScript client. Both targets need Node 20.19 or later; `make test-client` also installs
# Debian's chromium, unless CHROMIUM names another build of it.
CLIENT := clients/js
CHROMIUM ?= /usr/bin/chromium
PORT ?= 8000
WITH_PYTHON := LDP_KMEANS="$(abspath $(BIN))/ldp-kmeans" OPENBLAS_NUM_THREADS=1
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo-live test-client test-client-node test-client-python

demo-live: .venv/.test $(CLIENT)/node_modules/.installed
	cd $(CLIENT) && $(WITH_PYTHON) exec node --import tsx demo/main.ts $(PORT)

# Both halves spend much of their time waiting for rounds to close, so they run side by side.
test-client: .venv/.test $(CLIENT)/node_modules/.installed
	$(MAKE) --no-print-directory --jobs 2 --output-sync test-client-node test-client-python

test-client-node: $(CHROMIUM)
	cd $(CLIENT) && npm run --silent lint && $(WITH_PYTHON) CHROMIUM="$(CHROMIUM)" npm test

test-client-python:
	$(WITH_PYTHON) $(BIN)/pytest -q -rP $(CLIENT)/test/python

$(CLIENT)/node_modules/.installed: $(CLIENT)/package.json $(CLIENT)/package-lock.json
	cd $(CLIENT) && npm ci --ignore-scripts
	touch $@

/usr/bin/chromium:
	$(AS_ROOT) apt-get update -qq
	$(AS_ROOT) env DEBIAN_FRONTEND=noninteractive \
		apt-get install -qq --no-install-recommends chromium fonts-dejavu-core
