# The first of two runs, for the note tracker. About an hour on one core: timbrezoo fit --config graft/tracker
# Needs FluidSynth, two SoundFonts beside the embedded one (docs/training.md) and `timbrezoo data fetch recorded`.
seed_everything: 0
model:
  class_path: zoo.graft.module.Graft
  init_args:
    learns: notes
    learning_rate: 6.0e-3
data:
  instruments:
    [piano, guitar, electric guitar, organ, clavinet, celesta, violin, cello, double bass, flute, clarinet, saxophone,
     trumpet, voice]
  render:
    soundfonts: [recorded, timgm6mb, gmbank, generaluser]
    renderer: fluidsynth
    every_program: true
    alone: 0.7
    tracks: 3000
    seconds: 6.0
  effects: {equaliser: 0.4, resonances: 0.2, low_pass: 0.05, room: 0.35, microphone: 0.25, noise: 0.2}
  gain_db: 6.0
  seconds: 1.5
  batch_size: 8
  steps_per_epoch: 1000
  held_out_batches: 40
  prepare_up_to: 0
trainer:
  max_steps: 10000
  gradient_clip_val: 1.0
harness:
  cases: 2
