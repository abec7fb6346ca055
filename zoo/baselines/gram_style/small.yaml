# The default on a CPU.
model:
  class_path: zoo.baselines.gram_style.module.GramStyle
  init_args:
    filters: 384
    style_ratio: 1.0
    iterations: 20
    start: content
