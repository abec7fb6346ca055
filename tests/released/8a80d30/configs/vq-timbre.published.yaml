# The paper's network at a size that one core can train. One model for each instrument:
#   timbrezoo fit --config vq-timbre/published --data.instruments violin
# Needs FluidSynth, GeneralUser (docs/training.md), `timbrezoo data fetch recorded`, and the perceptual loss's weights
# in the working folder (see the README).
seed_everything: 0
model:
  class_path: zoo.vq_timbre.module.VQTimbre
  init_args:
    channels: [8, 16, 24, 32, 48, 64, 64]
    codes: 512
    code_size: 32
    restart_after: 100
    width: 160
    depth: 2
    perceptual_file: dataset_combined_linear.pth
    codes_from_data: false
    auto_octave: false
    hold_filters: false
    sum_bins: true
    ablation_gain: 12.0  # used only with quantise: false
    optimizer: muon
    learning_rate: 4.0e-3
    schedule: one_cycle
data:
  render: {soundfonts: [recorded-per-target, generaluser], renderer: fluidsynth, expression: 0.7, tracks: 72}
  effects: {equaliser: 0.3}
  gain_db: 8.0
  seconds: 0.5
  batch_size: 16
  steps_per_epoch: 1000
  held_out_batches: 4
trainer:
  max_steps: 5000
  gradient_clip_val: 1.0
