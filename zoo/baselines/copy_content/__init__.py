"""The content, unchanged: all of the music and none of the timbre."""
