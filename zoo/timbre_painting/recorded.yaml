# An overlay for small.yaml: the data and the settings of the shipped weights.
#   timbrezoo fit --config timbre-painting/small --config timbre-painting/recorded --data.instruments violin
# Needs FluidSynth, GeneralUser (docs/training.md) and `timbrezoo data fetch recorded`.
model:
  class_path: zoo.timbre_painting.adapted.AdaptedTimbrePainting
  init_args:
    softer_db: 7.0
    clips: [12, 10, 6, 4]
data:
  render: {soundfonts: [recorded-per-target, generaluser], renderer: fluidsynth, expression: 0.7, tracks: 72}
  effects: {dynamics: 0.3, room: 0.3}
