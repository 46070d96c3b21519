.PHONY: setup demo test test-core test-floors lint

setup:
	@PYTHON="$(PYTHON)" tools/setup.sh

# With no ARGS it shows the square. With any, they are all that the command gets.
demo: setup
	@.venv/bin/jpotdce demo $(or $(ARGS),--scene square)

test:
	@PYTHON="$(PYTHON)" tools/setup.sh test
	.venv/bin/python -m pytest --numprocesses 2 $(ARGS)

# The core without GNU Radio, on the newest NumPy, installed as a wheel would be.
test-core: setup
	test -x .venv-core/bin/python || .venv/bin/python -m venv .venv-core
	.venv-core/bin/python -m pip install --quiet --upgrade '.[test]' numpy
	.venv-core/bin/python -m pytest --numprocesses 2 tests/core tests/apps/test_without_gnuradio.py $(ARGS)

# The same on the oldest version of each dependency that pyproject.toml allows.
test-floors: setup
	.venv/bin/python -m venv --clear .venv-floors
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",.*/\1==\2/p' pyproject.toml >.venv-floors/floors.txt
	.venv-floors/bin/python -m pip install --quiet --constraint .venv-floors/floors.txt '.[test]'
	.venv-floors/bin/python -m pytest tests/core tests/apps/test_without_gnuradio.py $(ARGS)

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
