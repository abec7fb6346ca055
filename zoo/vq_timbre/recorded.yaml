# An overlay for small.yaml: the data and the steps of the shipped weights.
#   timbrezoo fit --config vq-timbre/small --config vq-timbre/recorded --data.instruments violin
# Needs FluidSynth, GeneralUser (docs/training.md) and `timbrezoo data fetch recorded`.
model:
  class_path: zoo.vq_timbre.adapted.AdaptedVQTimbre
data:
  render: {soundfonts: [recorded-per-target, generaluser], renderer: fluidsynth, expression: 0.7, tracks: 72}
trainer:
  max_steps: 4500
