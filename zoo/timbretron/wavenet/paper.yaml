# The published size and recipe. One vocoder serves every instrument:
#   timbrezoo fit --config wavenet/paper --data.corpus my-recordings/
# The paper gives no number of steps. Stop when val/loss levels off.
seed_everything: 0
model:
  class_path: zoo.timbretron.wavenet.module.WaveNet
  init_args:
    shift: 2.0
data:
  render: {tracks: 120}
  seconds: 2.2  # the crop, and half of the CQT's longest filter on each side
  batch_size: 4
  steps_per_epoch: 2000
trainer:
  max_steps: 1000000
