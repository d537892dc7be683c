PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: run install test mypy pytest test-slow bench bounds policies leaderboard learners studies paper docs

# Train PPO and DQN on a small scenario, and rank them against the exact optimum.
run: .venv/installed
	for algo in ppo dqn; do \
	  $(BIN)/python train.py --algo $$algo --scenario examples/demo.toml --out $(DEMO)/my-$$algo || exit; \
	done
	cd $(DEMO) && ../../$(BIN)/python ../../evaluate.py --scenario ../../examples/demo.toml \
	  --agents optimal whittle no-buffer rr-one ipra my-ppo my-dqn --out "$$PWD/results"

install: .venv/installed-dev

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --no-print-directory --jobs 2 mypy pytest

# Apart, so that no core idles while mypy runs.
mypy: install
	$(BIN)/mypy

pytest: install
	$(BIN)/pytest --quiet --numprocesses 2

test-slow: .venv/installed-recipes
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadgroup -m slow

docs: install
	AOI_GYM_PROGRESS=0 $(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs site

# The targets below write the docs' figures. Run bench on an idle machine.
bench: install
	$(BIN)/python benchmarks/speed.py

bounds: install
	$(BIN)/python benchmarks/bounds.py

policies: install
	$(BIN)/python benchmarks/retrain.py

leaderboard: install
	$(BIN)/python benchmarks/leaderboard.py

learners: install
	$(BIN)/python benchmarks/learners.py

studies: install
	$(BIN)/python benchmarks/studies.py
	$(BIN)/python benchmarks/random_access.py

paper: install
	$(BIN)/aoi-gym reproduce --out docs/paper --overwrite
	$(BIN)/python benchmarks/paper_page.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[tensorboard]'
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[dev]'
	touch $@ .venv/installed

# Tianshou asks for an older pandas than is pinned, and its recipe works without that.
.venv/installed-recipes: .venv/installed-dev
	$(PIP) --editable '.[recipes,browser]'
	$(PIP) --no-deps tianshou
	touch $@
