"""What a benchmark stores: a row for each case, the result file, and the audio beside it.

The aggregation of rows into means, scores and intervals is here too, since every result file holds its summary.
"""
