# The paper's vocoder at a size that one core can train: timbrezoo fit --config wavenet/published
# Needs FluidSynth, GMbank, GeneralUser (docs/training.md) and `timbrezoo data fetch recorded`.
seed_everything: 0
model:
  class_path: zoo.timbretron.wavenet.module.WaveNet
  init_args:
    width: 48
    layers: 16
    cycle: 8
    crop: 1536
    shift: 2.0
    optimizer: muon
    learning_rate: 3.0e-3
    schedule: one_cycle
data:
  instruments: [violin, cello, trumpet, saxophone, piano, guitar]
  render:
    soundfonts: [recorded, timgm6mb, gmbank, generaluser]
    renderer: fluidsynth
    every_program: true
    expression: 0.5
    tracks: 200
    seconds: 10.0
  effects: {speed: 0.3, equaliser: 0.3}
  seconds: 1.0
  batch_size: 8
  steps_per_epoch: 1000
trainer:
  max_steps: 30000
  gradient_clip_val: 1.0
