"""Reading and writing users' files: audio codecs, text, tables, YAML and SoundFonts.

Reads are held to the limits in `limits`, and writes are atomic.
"""
