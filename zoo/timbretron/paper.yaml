# The published size and recipe, for one pair of instruments, in both directions:
#   timbrezoo fit --config timbretron/paper --data.instruments violin --data.source_instruments flute
seed_everything: 0
model:
  class_path: zoo.timbretron.module.TimbreTron
data:
  render: {tracks: 3000}  # 10 hours of each
  seconds: 4.0
  batch_size: 1
  steps_per_epoch: 5000
