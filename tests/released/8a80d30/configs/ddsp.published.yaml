# The paper's network at a size that one core can train. One model for each instrument:
#   timbrezoo fit --config ddsp/published --data.instruments violin
# Needs FluidSynth, GeneralUser (docs/training.md) and `timbrezoo data fetch recorded`.
seed_everything: 0
model:
  class_path: zoo.ddsp.module.DDSP
  init_args:
    width: 128
    crepe: tiny
    optimizer: muon
    learning_rate: 2.0e-3
    reverb_rate: 2.0e-5
    decay: 0.02
    decay_steps: 11000
data:
  render: {soundfonts: [recorded-per-target, generaluser], renderer: fluidsynth, expression: 0.7, tracks: 72}
  gain_db: 8.0
  seconds: 1.0
  batch_size: 8
  steps_per_epoch: 1000
  held_out_batches: 4
trainer:
  max_steps: 11000
  gradient_clip_val: 3.0
