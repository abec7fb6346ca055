# An overlay for paper.yaml or small.yaml: the STFT that the paper compares its CQT with.
model:
  class_path: zoo.timbretron.module.TimbreTron
  init_args:
    transform: stft
