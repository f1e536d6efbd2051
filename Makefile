PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

# The ROS wheels exist for one platform. Elsewhere the tests of the nodes are skipped.
ifeq ($(shell uname -sm),Linux x86_64)
ROS := .venv-ros/has-ros
PYTEST := test/ros/run python -m pytest
else
PYTEST := $(BIN)/pytest
endif

.PHONY: demo test lint ros

demo: $(VENV)/has-package
	$(BIN)/localize compile
	$(BIN)/localize demo -o out/demo

test: $(VENV)/has-test $(ROS)
	$(BIN)/localize compile
	$(PYTEST) --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

ros: $(ROS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

$(VENV)/has-package: setup.py
	$(PYTHON) -m venv $(VENV)
	touch $(VENV)/COLCON_IGNORE
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/has-%: $(VENV)/has-package
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

.venv-ros/has-ros: test/ros/setup test/ros/requirements.txt $(wildcard test/ros/packages/*/*.in) | $(VENV)/has-test
	test/ros/setup
	touch $@
