# The adapted network, on three SoundFonts. The shipped weights add recorded.yaml.
#   timbrezoo fit --config ss-vq-vae/small
# Needs FluidSynth, GMbank and GeneralUser (docs/training.md).
seed_everything: 0
model:
  class_path: zoo.ss_vq_vae.adapted.AdaptedSSVQVAE
  init_args:
    network: harmonic
    width: 192
    codes: 64
    code_size: 4
    restart_after: 20
    commitment: 0.1
    band_weight: 0.1
    note_cost: 0.012
    colour_db: 8.0
    level_db: 5.0
    both_ways: true
    refinements: 4
    sharpening: 1.15
    rounds: 8
    steady_phases: true
    follow_dynamics: true
    follow_register: true
    least_presence: 0.12
    rooms: 0.5
    optimizer: muon
    learning_rate: 3.0e-3
    schedule: one_cycle
data:
  render:
    soundfonts: [timgm6mb, gmbank, generaluser]
    renderer: fluidsynth
    every_program: true
    expression: 0.7
    tracks: 50
  effects: {speed: 0.3, equaliser: 0.4, resonances: 0.2, low_pass: 0.1, reverb: 0.1, noise: 0.05, pedals: 0.2}
  gain_db: 3.0
  seconds: 2.5
  batch_size: 6
  steps_per_epoch: 500
trainer:
  max_steps: 4000
  gradient_clip_val: 1.0
