PYTHON ?= python3
BIN := .venv/bin
# The ROS 2 wheels exist for Linux on x86-64 only; everything but the nodes runs without them.
ROS := $(if $(filter Linux-x86_64,$(shell uname -s)-$(shell uname -m)),yes)

.PHONY: install demo quick test lint benchmark

install: .venv/installed

.venv/installed: setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	$(if $(ROS),$(BIN)/python -m pip install --quiet --editable '.[ros]' \
		|| echo "No ROS 2 wheels for this Python: the nodes need a ROS 2 install.")
	$(BIN)/python -m compileall -q ship_deck_estimation calibration_nodes
	$(BIN)/python -m ship_deck_estimation.fusion.warm_up
	touch $@

demo: install
	$(BIN)/ship-deck demo --out out/demo

quick: install
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# lu-vp-detect asks for a second OpenCV, which would overwrite the first.
benchmark: install
	$(BIN)/python -m pip install --quiet --no-deps lu-vp-detect==1.0.4
	$(BIN)/python -m pip install --quiet pycolmap==4.2.1 kiss-icp==1.3.0
	$(BIN)/python -m benchmarks
