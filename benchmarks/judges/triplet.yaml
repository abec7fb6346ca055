# The shipped triplet network: timbrezoo fit --config judges/triplet
# Needs FluidSynth and four SoundFonts beside the embedded one; docs/training.md names the packages.
seed_everything: 0
model:
  class_path: benchmarks.judges.triplet.Triplet
data:
  render:
    soundfonts: [timgm6mb, fluidr3, gmbank, musescore, generaluser]
    renderer: fluidsynth
    every_program: true
    expression: 0.7
    tracks: 50
  effects:
    {speed: 0.5, dynamics: 0.3, overdrive: 0.05, equaliser: 0.6, resonances: 0.5, low_pass: 0.15, reverb: 0.5,
     breath: 0.2, noise: 0.4}
  gain_db: 4.0
  seconds: 4.0
  batch_size: 32
  steps_per_epoch: 200
trainer:
  max_steps: 800
