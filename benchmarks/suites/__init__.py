"""Suites: fixed, versioned lists of cases.

A suite is rendered from scores, drawn from a corpus or a folder of recordings, or listed in a user's CSV file.
"""
