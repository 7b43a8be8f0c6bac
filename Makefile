PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: serve install test lint lock

serve: $(VENV)/.serving  ## Serve the demo; ARGS="bundles/mine --port 9000" serves your own
	$(BIN)/eventcast serve $(ARGS)

install: $(VENV)/.everything  ## Install with the training and test tools

test: lint
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock:  ## Write constraints.txt after changing pyproject.toml; ARGS=--upgrade moves every pin on
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate \
		--custom-compile-command "make lock" --output-file constraints.txt pyproject.toml $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.serving: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

# Tests check the graphs with ONNX Runtime's GPU wheel, which would overwrite the other if it were not kept apart.
$(VENV)/.everything: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[train,pretrained,sql,cluster,dev]" $(PIP_ARGS)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --no-deps --upgrade --target $(VENV)/gpu-wheel \
		$(PIP_ARGS) "onnxruntime-gpu; sys_platform == 'linux' and platform_machine == 'x86_64'"
	touch $@ $(VENV)/.serving
