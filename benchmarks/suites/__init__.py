"""Suites: fixed lists of cases, rendered here or drawn from a user's recordings."""
