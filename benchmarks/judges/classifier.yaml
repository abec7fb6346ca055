# The shipped frame classifier: timbrezoo fit --config judges/classifier
# Needs FluidSynth, three SoundFonts beside the embedded one (docs/training.md) and `timbrezoo data fetch recorded`.
seed_everything: 1
model:
  class_path: benchmarks.judges.classifier.Classifier
  init_args:
    classes: [violin, viola, cello, double bass, flute, oboe, clarinet, bassoon, saxophone, horn, trumpet, trombone,
              piano, guitar, electric guitar, bass, voice]
    compact: true
    embedding: 96
    learning_rate: 8.0e-3
data:
  render:
    # Never generaluser or recorded-per-target, which the per-target methods train on.
    soundfonts: [timgm6mb, fluidr3, gmbank, musescore, recorded-judges, recorded-judges, recorded-judges]
    leave_out: ['musescore:cello']  # it has GeneralUser's samples
    renderer: fluidsynth
    every_program: true
    expression: 0.85
    singer: 0.6
    staccato: 0.3
    double_stops: 0.15
    headroom: 3
    tracks: 280
    seconds: 4.0  # one phrase, so that a player with a narrow range has tracks too
  effects:
    {speed: 0.5, dynamics: 0.45, overdrive: 0.03, equaliser: 0.7, resonances: 0.6, low_pass: 0.12, reverb: 0.15,
     breath: 0.35, noise: 0.5, room: 0.5, microphone: 0.5, codec: 0.06}
  gain_db: 10.0
  bleed: 0.08
  seconds: 1.0
  batch_size: 64
  steps_per_epoch: 650
  held_out_batches: 4
  seed: 1
trainer:
  max_steps: 2300
  precision: bf16-mixed
