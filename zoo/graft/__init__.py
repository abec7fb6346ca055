"""Graft: the notes of the content, played with the measured notes of the reference."""
