# Laid over paper.yaml: the paper's last ablation, a CycleGAN with none of its changes. Each line alone is another.
#   timbrezoo fit --config timbretron/paper --config timbretron/plain --data.instruments violin
model:
  class_path: zoo.timbretron.module.TimbreTron
  init_args:
    critic: patch
    upsampling: transposed
    penalty_weight: 0.0
    identity_weight: 0.0
    least_peak: 0.0
