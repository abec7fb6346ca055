# The published size and recipe. One model for each instrument:
#   timbrezoo fit --config vq-timbre/paper --data.instruments violin --data.corpus '[urmp:ROOT, phenicx:ROOT]' \
#     --model.perceptual_file FILE
seed_everything: 0
model:
  class_path: zoo.vq_timbre.module.VQTimbre
data:
  render: {tracks: 120}
  cleaning: {remove_silence: true}
  seconds: 1.486  # 32,768 samples
  batch_size: 20
  steps_per_epoch: 1000
trainer:
  max_steps: 150000
