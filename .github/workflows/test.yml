name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  EWNN_OFFLINE: "1" # tests that need a publisher's file are skipped

defaults:
  run:
    shell: bash

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", bin: .venv/bin }
          - { os: ubuntu-latest, python: "3.13", bin: .venv/bin }
          - { os: macos-latest, python: "3.12", bin: .venv/bin }
          - { os: windows-latest, python: "3.12", bin: .venv/Scripts }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      - name: Install
        run: python scripts/install.py --torch cpu dev
      - name: The README's first command
        run: ${{ matrix.bin }}/python train.py model=lstm horizon=3
      - name: Test
        run: ${{ matrix.bin }}/python -m pytest --numprocesses=auto --maxprocesses=4

  lint-and-docs:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: make lint docs TORCH=cpu
