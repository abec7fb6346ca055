# The shipped weights. One model for each instrument:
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
    pitch_waves: 8
    log_floor: 1.0e-3
    learning_rate: 2.0e-3
    decay: 0.04
    decay_steps: 3000
data:
  render: {tracks: 48, expression: 0.3}
  gain_db: 8.0
  seconds: 0.75
  batch_size: 8
  steps_per_epoch: 500
trainer:
  max_steps: 3000
  gradient_clip_val: 3.0
