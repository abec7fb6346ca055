"""Measurements of speed and memory. They are benchmarks, not tests: nothing here passes or fails."""
