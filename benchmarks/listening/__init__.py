"""Listening tests: making one from a benchmark's outputs, and analysing the listeners' answers.

The questions and the stored findings are in `benchmarks.reporting`, since the leaderboard reads them too.
"""
