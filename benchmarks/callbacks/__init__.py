"""Lightning callbacks that evaluate a method while it trains.

They log the harness's metrics and write audio examples. No gradient depends on them.
"""
