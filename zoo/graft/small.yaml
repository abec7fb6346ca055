# The second of two runs, for the spectral network. About 15 minutes on one core, half of them to measure the tracks.
#   timbrezoo fit --config graft/small --start_from any      # or the run of graft/tracker
# Needs FluidSynth, GeneralUser (docs/training.md) and `timbrezoo data fetch recorded`.
seed_everything: 0
model:
  class_path: zoo.graft.module.Graft
  init_args:
    width: 96
data:
  instruments:
    [violin, viola, cello, double bass, flute, oboe, clarinet, bassoon, saxophone, horn, trumpet, trombone, tuba, piano,
     guitar, electric guitar, bass, voice]
  render: {soundfonts: [recorded, generaluser], renderer: fluidsynth, every_program: true, tracks: 30, seconds: 12.0}
  seconds: 12.0  # whole tracks and no effects, so that each track is measured only once
  batch_size: 6
  steps_per_epoch: 1000
  held_out_batches: 20
trainer:
  max_steps: 8000
  gradient_clip_val: 1.0
harness:
  cases: 2
