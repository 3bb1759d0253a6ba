PYTHON ?= $(shell scripts/find_python.sh 3.11 3.12 3.13 3.14)
BIN := .venv/bin
# The tests that compile little and start no other program.
QUICK := tests/savgol tests/encoding tests/files tests/meshing tests/integration tests/project/test_layers.py \
	tests/project/test_released.py

.PHONY: demo test quick test-window test-windows test-lowest test-readers lint addon wheel train bench system-libraries \
	blenders gltf-validator train-depth train-points train-sides train-edges train-conventions docs clean

demo: .venv/.ready
	$(BIN)/sg-normals demo

test: lint system-libraries gltf-validator blenders
	$(BIN)/pytest

quick: lint system-libraries
	$(BIN)/pytest --quiet --exitfirst $(QUICK)

test-window: system-libraries .venv/.dev-ready build/debian13/.ready
	$(BIN)/pytest tests/window $(if $(MAP),--normal-map "$(MAP)")

test-windows: system-libraries .venv/.dev-ready build/wine/.ready
	$(BIN)/pytest tests/wine -rP $(if $(MAP),--normal-map "$(MAP)")

test-lowest: system-libraries gltf-validator .venv-lowest/.ready
	.venv-lowest/bin/pytest --ignore tests/blender

test-readers: system-libraries .venv/.dev-ready build/pdal/.ready
	command -v pcl_convert_pcd_ascii_binary >/dev/null || scripts/apt_install.sh pcl-tools
	PATH="$(CURDIR)/build/pdal/bin:$$PATH" $(BIN)/pytest tests/readers

lint: .venv/.dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.dev-ready
	$(BIN)/mkdocs build --quiet --strict

addon: .venv/.ready
	$(BIN)/python scripts/build_addon.py

wheel: .venv/.ready
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .

train: train-depth train-points train-sides train-edges train-conventions

train-depth: system-libraries .venv/.training-ready
	$(BIN)/python -m training.depth
	$(BIN)/python -m training.depth_check
	$(BIN)/python -m training.depth_error

train-points train-sides train-edges train-conventions: train-%: system-libraries .venv/.training-ready
	$(BIN)/python -m training.$*

bench: system-libraries .venv/.dev-ready blenders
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

.venv/.training-ready: .venv/.ready
	$(BIN)/pip install --quiet --editable ".[training]"
	touch $@

.venv-lowest/.ready: pyproject.toml
	python=$$(scripts/find_python.sh 3.11) && "$$python" -m venv --clear $(@D)
	$(@D)/bin/python scripts/lowest_versions.py > $(@D)/constraints.txt
	$(@D)/bin/pip install --quiet --constraint $(@D)/constraints.txt --editable ".[dev]"
	touch $@

# These two set up what they can. The tests say what was left out.
blenders: .venv/.ready
	$(BIN)/python scripts/setup_blenders.py

gltf-validator:
	@test -d build/gltf/node_modules || ! command -v npm >/dev/null || \
		npm install --silent --no-save --prefix build/gltf gltf-validator@2.0.0-dev.3.10

build/debian13/.ready: scripts/setup_window.sh
	scripts/setup_window.sh $(@D)
	touch $@

build/pdal/.ready:
	micromamba create --quiet --yes --prefix $(CURDIR)/$(@D) --channel conda-forge pdal
	touch $@

build/wine/.ready: scripts/setup_wine.sh pyproject.toml | .venv/.ready
	scripts/setup_wine.sh $(@D) $(BIN)/pip
	touch $@

clean:
	rm -rf .venv .venv-* build dist demo
