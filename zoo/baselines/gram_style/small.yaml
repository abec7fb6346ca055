# The default on a CPU.
model:
  class_path: zoo.baselines.gram_style.module.GramStyle
  init_args:
    filters: 1024
    kernel: 3
    style_ratio: 1000.0
    iterations: 20
    start: content
