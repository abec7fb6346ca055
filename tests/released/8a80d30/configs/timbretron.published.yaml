# The paper's network at a size that one core can train. The target is left out of its own sources:
#   timbrezoo fit --config timbretron/published --data.instruments violin
#   timbrezoo fit --config timbretron/published --data.instruments guitar --data.source_instruments piano
# Needs FluidSynth, GeneralUser (docs/training.md) and `timbrezoo data fetch recorded`.
seed_everything: 0
model:
  class_path: zoo.timbretron.module.TimbreTron
  init_args:
    width: 16
    blocks: 4
    critic_width: 16
    frames: 32
    vocoder: wavenet
    gate: false
    spread: 4.0
    optimizer: muon
    learning_rate: 2.0e-3
    last_rate_scale: 0.05
    critic_rate: 2.0e-4
    momentum: 0.5
    warm_up: 100
    hold: 1000
    steps: 5250
data:
  source_instruments:
    [flute, clarinet, oboe, bassoon, horn, trombone, piano, guitar, violin, cello, trumpet, saxophone, voice]
  render: {soundfonts: [recorded-per-target, generaluser], renderer: fluidsynth, expression: 0.7, tracks: 72}
  seconds: 2.2  # the crop, and half of the CQT's longest filter on each side
  batch_size: 1
  steps_per_epoch: 750
  held_out_batches: 8
