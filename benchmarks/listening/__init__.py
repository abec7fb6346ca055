"""Listening tests: making one from a benchmark's outputs, and reading the answers back."""
