# The shipped triplet network: timbrezoo fit --config judges/triplet
# Needs FluidSynth, three SoundFonts beside the embedded one (docs/training.md) and `timbrezoo data fetch recorded`.
seed_everything: 0
model:
  class_path: benchmarks.judges.triplet.Triplet
  init_args:
    network: pooled
    distance_weight: 20.0
    contrastive_share: 0.25
data:
  render:
    # Never generaluser or recorded-per-target, which the per-target methods train on.
    soundfonts: [timgm6mb, fluidr3, gmbank, musescore,
                 recorded-judges, recorded-judges, recorded-judges, recorded-judges]
    leave_out: ['musescore:cello']  # it has GeneralUser's samples
    renderer: fluidsynth
    every_program: true
    expression: 0.8
    singer: 0.6
    staccato: 0.2
    double_stops: 0.1
    tracks: 40
    seconds: 6.0
  effects:
    {dynamics: 0.3, overdrive: 0.05, equaliser: 0.6, resonances: 0.5, low_pass: 0.15, breath: 0.2, noise: 0.3,
     room: 0.4, microphone: 0.4, codec: 0.05}
  gain_db: 3.0
  seconds: 2.0
  batch_size: 32
  steps_per_epoch: 200
  held_out_batches: 2
trainer:
  max_steps: 1200
