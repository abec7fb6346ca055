# The adapted network, on the embedded SoundFont. The shipped weights add recorded.yaml. One model for each instrument:
#   timbrezoo fit --config ddsp/small --data.instruments violin
seed_everything: 0
model:
  class_path: zoo.ddsp.module.DDSP
  init_args:
    width: 192
    harmonics: 100
    reverb_taps: 0
    hop: 128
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
    optimizer: muon
    learning_rate: 2.0e-3
    decay: 0.04
    decay_steps: 3000
data:
  render: {tracks: 48, expression: 0.3}
  gain_db: 8.0
  seconds: 0.75
  batch_size: 8
  steps_per_epoch: 500
  held_out_batches: 4
trainer:
  max_steps: 3000
  gradient_clip_val: 3.0
