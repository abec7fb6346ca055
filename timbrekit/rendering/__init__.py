"""From notes to audio: the SoundFont sampler, the player of recorded notes and the formant singer.

`expression` adds a performer's slurs, vibrato and swells to a score first.
"""
