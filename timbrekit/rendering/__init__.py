"""From notes to audio: the SoundFont sampler and the formant singer.

`expression` adds a performer's slurs, vibrato and swells to a score first.
"""
