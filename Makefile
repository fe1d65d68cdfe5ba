PYTHON ?= python3
BIN := .venv/bin
FOLDERS := design runtime agents deploy console

.PHONY: demo test test-slow lint types bench clean

demo: .venv/has-all
	$(BIN)/coopreg demo

# More workers than cores, because the real-time tests mostly wait. Hundreds of processes start, so bytecode is kept.
test: .venv/has-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 3 --dist loadfile -m "not slow"

# One at a time, since these fleets keep real time.
test-slow: .venv/has-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -m slow

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

# mypy cannot follow the folder-to-package mapping, so it reads the source through links.
types: .venv/has-test .venv/has-lint
	@mkdir -p build/typing/coopreg
	@for folder in $(FOLDERS); do ln -sfn ../../../$$folder build/typing/coopreg/$$folder; done
	cd build/typing && ../../$(BIN)/mypy --config-file ../../pyproject.toml $(FOLDERS:%=coopreg/%)

# On a plain install, since an editable one is not compiled.
bench: .venv-ros/has-rclpy
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet ".[mqtt]" psutil
	.venv-bench/bin/python benchmarks/tick.py

clean:
	rm -rf .venv .venv-bench .venv-ros build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@

.venv-ros/has-rclpy:
	$(PYTHON) -m venv .venv-ros
	.venv-ros/bin/python -m pip install --quiet dora-rs dora-rs-cli numpy ros-rclpy ros-rmw-fastrtps-cpp ros-std-msgs
	@touch $@
