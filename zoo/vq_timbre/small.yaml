# The adapted network, on the embedded SoundFont. The shipped weights add recorded.yaml. One model for each instrument:
#   timbrezoo fit --config vq-timbre/small --data.instruments violin
seed_everything: 0
model:
  class_path: zoo.vq_timbre.adapted.AdaptedVQTimbre
  init_args:
    front_end: salience
    channels: [8, 8]
    codes: 256
    code_size: 32
    restart_after: 100
    width: 160
    depth: 2
    tied_filter: true
    codes_from_data: true
    ablation_gain: 1.0  # used only with quantise: false
    colour_db: 6.0
    dull: 0.25
    windows: [512, 2048]
    sum_bins: false
    log_weight: 1.0
    hold_filters: true
    auto_octave: true
    follow_tuning: true
    follow_dynamics: true
    middle_register: true
    optimizer: muon
    learning_rate: 3.0e-3
    schedule: one_cycle
data:
  render: {tracks: 48, expression: 0.3}
  gain_db: 8.0
  seconds: 0.75
  batch_size: 12
  steps_per_epoch: 500
trainer:
  max_steps: 2500
  gradient_clip_val: 1.0
