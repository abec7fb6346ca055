# An overlay for small.yaml: the data of the shipped weights.
#   timbrezoo fit --config timbretron/small --config timbretron/others --config timbretron/recorded --data.instruments violin
# Needs FluidSynth, GeneralUser (docs/training.md) and `timbrezoo data fetch recorded`.
model:
  class_path: zoo.timbretron.adapted.AdaptedTimbreTron
data:
  render: {soundfonts: [recorded-per-target, generaluser], renderer: fluidsynth, expression: 0.7, tracks: 72}
  effects: {room: 0.3, noise: 0.1}
