# DDSP at 44.1 kHz, for recordings that have sound above 8 kHz. One model for each instrument:
#   timbrezoo fit --config ddsp/full-band --data.instruments violin
# Needs FluidSynth, GeneralUser (docs/training.md) and `timbrezoo data fetch recorded`.
seed_everything: 0
model:
  class_path: zoo.ddsp.adapted.AdaptedDDSP
  init_args:
    full_band: true
    width: 128
    harmonics: 128
    noise_bands: 257
    reverb_taps: 0
    hop: 352
    crepe: tiny
    crepe_hop: 256
    loudness: power
    follow_loudness: true
    follow_dynamics: true
    refine_pitch: true
    mute_unpitched: true
    middle_register: true
    pitch_waves: 8
    body_points: 160
    exact_loudness: true
    log_floor: 1.0e-3
    long_term_weight: 3.0
    optimizer: muon
    learning_rate: 3.0e-3
    decay: 0.03
    decay_steps: 1500
data:
  render:
    # Seven tracks in eight are on the recorded notes: GeneralUser's top octave is up to 10 dB from theirs.
    soundfonts: [&notes recorded-per-target, *notes, *notes, *notes, *notes, *notes, *notes, generaluser]
    renderer: fluidsynth
    expression: 0.7
    tracks: 72
  gain_db: 8.0
  seconds: 0.5
  batch_size: 8
  steps_per_epoch: 500
  held_out_batches: 4
trainer:
  max_steps: 1500
  gradient_clip_val: 3.0
