# The paper's network at a size that one core can train: timbrezoo fit --config ss-vq-vae/published
# Needs FluidSynth, GMbank, GeneralUser (docs/training.md) and `timbrezoo data fetch recorded`.
seed_everything: 0
model:
  class_path: zoo.ss_vq_vae.module.SSVQVAE
  init_args:
    width: 320
    head_width: 160
    codes: 512
    code_size: 128
    restart_after: 100
    optimizer: muon
    learning_rate: 1.5e-3
    schedule: one_cycle
data:
  render:
    soundfonts: [recorded, timgm6mb, gmbank, generaluser]
    renderer: fluidsynth
    every_program: true
    expression: 0.6
    staccato: 0.1
    tracks: 120
    seconds: 10.0
  effects: {speed: 0.2, equaliser: 0.4, resonances: 0.3, room: 0.1, pedals: 0.1}
  gain_db: 3.0
  seconds: 2.0
  batch_size: 32
  steps_per_epoch: 1000
  held_out_batches: 6
trainer:
  max_steps: 17000
  precision: bf16-mixed
  gradient_clip_val: 1.0
harness:
  cases: 24
