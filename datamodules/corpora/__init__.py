"""One reader for each corpus. A reader lists tracks and loads no sound."""
