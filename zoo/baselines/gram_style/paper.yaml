# The version of Cífka et al. (2021), and the default on a GPU. Ask for it as gram-style+paper.
model:
  class_path: zoo.baselines.gram_style.module.GramStyle
