# The 2020 solo-instrument recipe, for as many steps as the Timbre-Painting paper gave it. One model for each instrument:
#   timbrezoo fit --config ddsp/paper --data.instruments violin
seed_everything: 0
model:
  class_path: zoo.ddsp.module.DDSP
data:
  render: {tracks: 120}
  seconds: 4.0
  batch_size: 16
  steps_per_epoch: 1000
trainer:
  max_steps: 100000
  gradient_clip_val: 3.0
