"""The leaderboard: a static site, with Markdown, CSV and LaTeX tables.

It is built from result files and the audio stored beside them, and runs no method.
"""
