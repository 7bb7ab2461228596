PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO ?= demo-output
# PyTorch's default build for Linux brings several GB of CUDA. Set this empty to get that build.
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu
export TRACTREL_BENCHMARK_DIR ?= benchmark-output
PEERS := $(TRACTREL_BENCHMARK_DIR)/environments

.PHONY: install demo test test-quick lint validate benchmark real-data lock descriptor check-image check-slurm check-wheel check-git check-lowest

install: $(VENV)/.installed

$(VENV)/.installed: requirements.lock setup.cfg
	$(PYTHON) -m venv $(VENV)
	@if [ -n "$(TORCH_INDEX)" ] && [ "$$(uname)" = Linux ]; then \
	  $(BIN)/pip install --quiet --retries 0 --timeout 15 --no-deps --constraint requirements.lock \
	    --index-url "$(TORCH_INDEX)" torch 2> /dev/null \
	  || echo "PyTorch's CPU builds cannot be reached, so it comes from pip's own index."; \
	fi
	$(BIN)/pip install --quiet --constraint requirements.lock --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev,umap,vtk]'
	touch $@

demo: install
	test -d $(DEMO)/bids || $(BIN)/tractrel-tools demo $(DEMO)/bids
	$(BIN)/tractrel $(DEMO)/bids $(DEMO)/results participant --atlas $(DEMO)/bids/sourcedata/demo
	$(BIN)/tractrel $(DEMO)/bids $(DEMO)/results group --test group

test: $(VENV)/.installed-dev
	$(BIN)/pytest

test-quick: $(VENV)/.installed-dev
	$(BIN)/pytest --ignore tests/integration -m "not slow"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The validators pin old libraries, so they get an environment of their own.
$(VENV)/validators/.installed: deploy/checks/validators.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@

validate: $(VENV)/validators/.installed
	$(VENV)/validators/bin/bosh validate deploy/boutiques.json
	$(VENV)/validators/bin/cffconvert --validate

benchmark: real-data $(VENV)/.installed-dev $(PEERS)/scilpy/.installed $(PEERS)/pyafq/.installed $(PEERS)/nifreeze/.installed
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.million
	$(BIN)/python -m benchmarks.whole_job
	$(BIN)/python -m benchmarks.diffusion_kernels
	$(BIN)/python -m benchmarks.scilpy_agreement
	$(BIN)/python -m benchmarks.raw_scans

real-data:
	@test -d "$(TRACTREL_TEST_DATA)" || { echo 'Set TRACTREL_TEST_DATA: see docs/benchmarks.md.'; exit 1; }

$(PEERS)/%/.installed: benchmarks/tool_scripts/%.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@

check-image check-slurm: check-%: $(VENV)/.installed-dev
	BIN=$(abspath $(BIN)) deploy/checks/$*.sh

check-wheel check-git check-lowest: check-%:
	PYTHON=$(PYTHON) deploy/checks/install.sh $*

descriptor: install
	$(BIN)/python deploy/describe_for_boutiques.py > deploy/boutiques.json

# Pins what the environment holds now. Upgrade packages in it first.
lock:
	{ echo '# Versions that tractrel is tested with, on Python 3.11. `make lock` writes this file.'; \
	  $(BIN)/pip list --format=freeze --exclude-editable --exclude pip | sed 's/+cpu$$//'; } > requirements.lock
