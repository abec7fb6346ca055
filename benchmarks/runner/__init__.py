"""Running entries on a suite, in one process or many.

`api` takes a user's names and paths, `loop` runs the cases, and `progress_log` lets a stopped run resume.
"""
