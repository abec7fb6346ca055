# The shipped frame classifier: timbrezoo fit --config judges/classifier
# Needs FluidSynth and four SoundFonts beside the embedded one; docs/training.md names the packages.
seed_everything: 0
model:
  class_path: benchmarks.judges.classifier.Classifier
  init_args:
    classes: [violin, viola, cello, double bass, flute, oboe, clarinet, bassoon, saxophone, horn, trumpet, trombone,
              piano, guitar, electric guitar, bass, voice]
data:
  render:
    soundfonts: [timgm6mb, fluidr3, gmbank, musescore, generaluser]
    renderer: fluidsynth
    every_program: true
    expression: 0.8
    tracks: 120
  effects:
    {speed: 0.6, dynamics: 0.4, overdrive: 0.05, equaliser: 0.85, resonances: 0.7, low_pass: 0.2, reverb: 0.7,
     breath: 0.3, noise: 0.5}
  gain_db: 12.0
  bleed: 0.15
  seconds: 1.0
  batch_size: 48
  steps_per_epoch: 500
trainer:
  max_steps: 4500
