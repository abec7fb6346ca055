# The adapted network. The shipped weights add recorded.yaml.
#   timbrezoo fit --config duo-ae/small
# Needs FluidSynth and two SoundFonts beside the embedded one; docs/training.md names the packages.
seed_everything: 0
model:
  class_path: zoo.duo_ae.adapted.AdaptedDuoAE
  init_args:
    network: keyed
    width: 192
    pool_frames: false
    adversarial_every: 4
    naming_weight: 2.0
    active_weight: 2.0
    editing_weight: 2.0
    band_weight: 0.2
    edits: truth
    sharpening: 1.1
    rounds: 8
    steady_phases: true
    follow_tuning: true
    follow_dynamics: true
    follow_register: true
    optimizer: adam
    learning_rate: 4.0e-3
    longest_gradient: 2.0
data:
  render:
    soundfonts: [timgm6mb, gmbank, generaluser]
    renderer: fluidsynth
    every_program: true
    alone: 0.35
    tracks: 3000
    seconds: 8.0
  effects: {equaliser: 0.3, resonances: 0.15, low_pass: 0.05, reverb: 0.2, noise: 0.1}
  gain_db: 3.0
  seconds: 2.03
  batch_size: 10
  steps_per_epoch: 500
  held_out_batches: 16
harness:
  suite: ensemble-val
trainer:
  max_steps: 5000
