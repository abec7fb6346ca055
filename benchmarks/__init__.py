"""Metrics, judges, suites, the runner and its results."""
