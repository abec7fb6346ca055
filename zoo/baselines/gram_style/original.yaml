# The spectrogram, loss weights and iterations of Ulyanov and Lebedev (2016). Ask for it as gram-style+original.
model:
  class_path: zoo.baselines.gram_style.module.GramStyle
  init_args:
    spectrum: magnitude
    style_ratio: 400.0  # their 100, for a Gram matrix that is not halved
    iterations: 300
