"""Reading results: collecting, ranking and comparing them, and showing them as tables or in wandb.

The leaderboard and the listening tests build on it. Nothing here runs a method or computes a metric from audio.
"""
