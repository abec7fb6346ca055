# An overlay for small.yaml: the data and the settings of the shipped weights.
#   timbrezoo fit --config duo-ae/small --config duo-ae/recorded
# Needs `timbrezoo data fetch recorded` too.
model:
  class_path: zoo.duo_ae.adapted.AdaptedDuoAE
  init_args:
    optimizer: muon
data:
  render:
    soundfonts: [recorded, timgm6mb, gmbank, generaluser]
    renderer: fluidsynth
    every_program: true
    alone: 0.45
    tracks: 2400
    seconds: 6.0
  effects: {equaliser: 0.3, resonances: 0.15, low_pass: 0.05, reverb: 0.0, room: 0.25, microphone: 0.2, noise: 0.15}
trainer:
  max_steps: 10000
  precision: bf16-mixed
