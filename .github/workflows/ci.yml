name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test-and-build:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.13
            3.11
      - run: sudo scripts/system_libraries.sh
      - run: .ci/run
      - run: make wheel addon
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist/
          if-no-files-found: error

  macos-and-linux-arm:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-15, ubuntu-24.04-arm]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: sudo scripts/system_libraries.sh
      # pye57 has no wheel for Linux on Arm, and is built against Xerces.
      - run: sudo scripts/apt_install.sh libxerces-c-dev
        if: runner.os == 'Linux'
      - run: make test

  windows:
    runs-on: windows-2022
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install --editable ".[dev]"
      - run: python scripts/setup_blenders.py && test -e .venv-bpy-lts/.ready
      - run: python -m pytest

  lowest-versions:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: sudo scripts/system_libraries.sh
      - run: make test-lowest

  real-window:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - run: sudo scripts/apt_install.sh debian-archive-keyring python3-venv
      - run: sudo make test-window
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: screenshots
          path: build/screenshots/

  release:
    if: github.ref_type == 'tag'
    needs: test-and-build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist/
      - run: python3 scripts/release.py "$GITHUB_REF_NAME"
        env:
          GH_TOKEN: ${{ github.token }}
