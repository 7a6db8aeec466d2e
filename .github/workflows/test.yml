# NOT YET RUN: the project has only been tested on Linux, by .ci/run, and never on GitHub.
# Expect to mend this file, and perhaps some tests, at its first run. Then remove this note.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run

  desktop:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # The Windows runners have no OpenGL of their own.
      - uses: pyvista/setup-headless-display-action@v4
        if: runner.os == 'Windows'
      - run: python -m pip install -e ".[dev]"
      - run: python -m pytest -n 2 --dist loadgroup
