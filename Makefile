PYTHON ?= $(shell scripts/find_python.sh 3.11 3.12 3.13 3.14)
BIN := .venv/bin
BLENDERS := .venv-bpy-lts/.ready .venv-bpy-newest/.ready

.PHONY: demo test lint addon wheel train bench system-libraries clean

demo: .venv/.ready
	$(BIN)/sg-normals demo

test: lint system-libraries build/gltf/.ready $(BLENDERS)
	$(BIN)/pytest

lint: .venv/.dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

addon: .venv/.ready
	$(BIN)/python scripts/build_addon.py

wheel: .venv/.ready
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .

train: system-libraries .venv/.ready
	$(BIN)/pip install --quiet --editable ".[training]"
	$(BIN)/python -m training.depth
	$(BIN)/python -m training.depth_error
	$(BIN)/python -m training.points
	$(BIN)/python -m training.edges
	$(BIN)/python -m training.conventions

bench: system-libraries .venv/.dev-ready $(BLENDERS)
	$(BIN)/python -m benchmarks $(if $(DATA),--data "$(DATA)") $(SUITES)

system-libraries:
	@scripts/system_libraries.sh

.venv/.ready: pyproject.toml
	test -x $(BIN)/pip || "$(PYTHON)" -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev-ready: .venv/.ready
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

build/gltf/.ready:
	npm install --silent --no-save --prefix $(@D) gltf-validator@2.0.0-dev.3.10
	touch $@

# These hold bpy alone, as a user's Blender does. NumPy 1.24 is what Blender 4.2 ships.
.venv-bpy-lts/.ready:
	python=$$(scripts/find_python.sh 3.11) && "$$python" -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile "bpy==4.2.*" "numpy==1.24.*"
	touch $@

.venv-bpy-newest/.ready:
	python=$$(scripts/find_python.sh 3.13) && "$$python" -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile "bpy>=5.1"
	touch $@

clean:
	rm -rf .venv .venv-bpy-lts .venv-bpy-newest build dist demo
