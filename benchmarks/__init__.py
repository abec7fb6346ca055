"""The benchmark harness: suites of cases, metrics and judges, the runner, and what is built from its results.

The code is in the folders, whose layers `pyproject.toml` lists. `results/` holds the published results, and
`templates/` the pages' templates.
"""
