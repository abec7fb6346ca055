"""Whatever can be a row of a benchmark: a method, a function, a folder of outputs, or an oracle.

Each is an `Entry`, which predicts an output for a case.
"""
