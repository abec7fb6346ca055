"""Measurements of speed and memory, for the methods and for our hot paths beside the usual libraries.

They are benchmarks, not tests: nothing here passes or fails.
"""
