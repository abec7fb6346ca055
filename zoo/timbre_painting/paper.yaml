# The published size and recipe: 120,000 steps at each of the four scales. One model for each instrument:
#   timbrezoo fit --config timbre-painting/paper --data.corpus urmp:ROOT --data.instruments violin
seed_everything: 0
model:
  class_path: zoo.timbre_painting.module.TimbrePainting
data:
  render: {tracks: 120}
  cleaning: {remove_silence: true, least_confidence: 0.85}
  seconds: 2.0
  batch_size: 32
  steps_per_epoch: 1000
