# An overlay for small.yaml: the data and the settings of the shipped weights, which are for recordings.
#   timbrezoo fit --config ss-vq-vae/small --config ss-vq-vae/recorded
# Needs `timbrezoo data fetch recorded` too.
model:
  class_path: zoo.ss_vq_vae.adapted.AdaptedSSVQVAE
  init_args:
    note_cost: 0.025
    refinements: 12
    sharpening: 1.0
data:
  render:
    soundfonts: [recorded, timgm6mb, gmbank, generaluser]
    renderer: fluidsynth
    every_program: true
    expression: 0.7
    staccato: 0.1
    tracks: 50
  effects:
    speed: 0.3
    equaliser: 0.4
    resonances: 0.2
    low_pass: 0.1
    reverb: 0.0
    room: 0.35
    microphone: 0.3
    breath: 0.15
    noise: 0.15
    pedals: 0.1
trainer:
  max_steps: 7500
