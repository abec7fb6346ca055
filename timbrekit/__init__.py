"""Sound and scores: audio files, spectra, pitch, loudness, MIDI, rendering and effects. No Lightning here."""
