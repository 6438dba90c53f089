name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11", cache: pip}
      - run: make lint

  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash  # on Windows too, so that a step ends at its first failing command
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python -m pip install ".[cluster,dev,files]"
      - name: The main job, outside the checkout and in the system's own encoding
        working-directory: ${{ runner.temp }}
        run: |
          phase23 verify
          phase23 calibrate thall_cpt --out out > printed.txt
          phase23 report out
          phase23 verify out
      - name: The tests
        run: python -m pytest -q -n auto --dist loadgroup
        env:
          PYTHONUTF8: "1"  # the tests name no encoding for their own files
