"""The shipped weights, and the code that reads and writes exported weights."""
