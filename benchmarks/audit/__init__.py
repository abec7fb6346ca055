"""Judging the judges: how the metrics answer known changes, and how often the two networks are right."""
