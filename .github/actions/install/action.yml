name: Set up Python and torch
description: Puts torch's CPU build in .venv, where `make` would otherwise install a CUDA build of several GB.
runs:
  using: composite
  steps:
    - uses: actions/setup-python@v5
      with:
        python-version: "3.11"
        cache: pip
    - shell: bash
      run: |
        python3 -m venv .venv
        .venv/bin/pip install --quiet --constraint constraints.txt torch --index-url https://download.pytorch.org/whl/cpu
