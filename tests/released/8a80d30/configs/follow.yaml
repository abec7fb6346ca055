# An overlay for small.yaml: a shorter run that starts from the shipped saxophone.
#   timbrezoo fit --config timbre-painting/small --config timbre-painting/follow --data.instruments violin
model:
  class_path: zoo.timbre_painting.module.TimbrePainting
  init_args:
    start_from: saxophone
    steps: [600, 700, 700, 700]
