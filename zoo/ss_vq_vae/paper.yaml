# The published size and recipe. The paper trained on Lakh and on commercial stems; any folder of stems can stand in:
#   timbrezoo fit --config ss-vq-vae/paper --data.corpus '[lakh:ROOT, STEMS]' --data.num_workers 16
# Needs FluidSynth, FluidR3 and GeneralUser, which stands in for Arachno; docs/training.md names the packages.
seed_everything: 0
model:
  class_path: zoo.ss_vq_vae.module.SSVQVAE
data:
  render:
    soundfonts: [fluidr3, timgm6mb, generaluser]
    renderer: fluidsynth
    every_program: true
    tracks: 120
    seconds: 24.0
  effects: {pedals: 1.0}
  seconds: 8.0
  batch_size: 256
  steps_per_epoch: 500
trainer:
  max_steps: 26000
