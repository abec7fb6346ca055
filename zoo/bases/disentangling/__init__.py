"""What DuoAE and UnetAE share: audio to a timbre code and pitches, those to a piano roll, and the roll to audio."""
