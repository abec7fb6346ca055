"""Music as notes: MIDI messages and files, piano rolls and annotation files.

`alignment` checks that a score lines up with its recording.
"""
