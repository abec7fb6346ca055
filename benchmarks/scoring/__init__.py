"""Scoring one output: which metrics apply to a case, and against which of its clips and notes.

The formulas are in `benchmarks.metrics`.
"""
