"""Checks of the harness itself.

They measure how each metric responds to known changes and cheats, and how accurate the two judges are.
"""
