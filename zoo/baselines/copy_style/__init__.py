"""The reference, unchanged: all of the timbre and none of the music."""
