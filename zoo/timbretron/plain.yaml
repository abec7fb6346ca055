# An overlay for paper.yaml: the paper's last ablation, a CycleGAN with none of the paper's changes.
# Each setting alone is one of its other ablations.
#   timbrezoo fit --config timbretron/paper --config timbretron/plain --data.instruments violin
model:
  class_path: zoo.timbretron.module.TimbreTron
  init_args:
    critic: patch
    upsampling: transposed
    penalty_weight: 0.0
    identity_weight: 0.0
    least_peak: 0.0
