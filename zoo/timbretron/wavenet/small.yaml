# A vocoder that trains on one core, and synthesises faster than real time on one:
#   timbrezoo fit --config wavenet/small
seed_everything: 0
model:
  class_path: zoo.timbretron.wavenet.module.WaveNet
  init_args:
    cqt_bins: 380
    floor: 3.0e-3
    width: 32
    layers: 12
    cycle: 8
    crop: 1536
    least_peak: 0.2
    average: 0.99
    learning_rate: 4.0e-3
    schedule: one_cycle
data:
  instruments: [violin, cello, trumpet, saxophone, piano, guitar]
  render: {tracks: 48, expression: 0.3}
  seconds: 1.0
  batch_size: 8
  steps_per_epoch: 500
trainer:
  max_steps: 8000
  gradient_clip_val: 1.0
