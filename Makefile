.PHONY: setup demo test lint test-core

setup:
	@PYTHON="$(PYTHON)" tools/setup.sh

demo: setup
	@.venv/bin/jpotdce demo $(ARGS)

test:
	@PYTHON="$(PYTHON)" tools/setup.sh test
	.venv/bin/python -m pytest $(ARGS)

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
