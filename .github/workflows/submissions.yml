name: Submitted results

on:
  pull_request:
    paths: ["submissions/*/**"]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      # The checker and the published results are the base branch's. Only the submitted files are the pull request's.
      - uses: actions/checkout@v4
        with:
          ref: ${{ github.event.pull_request.base.sha }}
      - uses: actions/checkout@v4
        with:
          path: proposed
          sparse-checkout: submissions
      - uses: ./.github/actions/install
      - run: make install
      - name: Check each file
        shell: bash
        run: find proposed/submissions -mindepth 2 ! -type d -print0 | xargs -0 -r .venv/bin/python -m benchmarks.reporting.submissions
