# The paper's network, in a run of two hours on two cores:
#   timbrezoo fit --config unet-ae/published --trainer.devices 2
# The frozen pitch classifier is that of the shipped duo-ae+published.
# Needs FluidSynth, GMbank, GeneralUser (docs/training.md) and `timbrezoo data fetch recorded`.
seed_everything: 0
model:
  class_path: zoo.unet_ae.module.UnetAE
  init_args:
    optimizer: muon
    learning_rate: 4.0e-3
    bias_rate_scale: 10
data:
  render:
    soundfonts: [recorded, timgm6mb, gmbank, generaluser]
    renderer: fluidsynth
    every_program: true
    alone: 0.35
    tracks: 3000
    seconds: 6.0
  effects: {equaliser: 0.3, resonances: 0.15, room: 0.15, noise: 0.1}
  seconds: 9.96  # 312 frames
  splices: 3
  batch_size: 2
  steps_per_epoch: 600
  held_out_batches: 24
harness:
  suite: ensemble-val
  cases: 12
trainer:
  max_steps: 10200
  precision: bf16-mixed
