# The published size and recipe. Add your copy of the corpus: --data.corpus musescore:ROOT
# The paper trains DuoAE first, and gives UnetAE its pitch classifier, frozen. So export a DuoAE and add:
#   --model.pitch_classifier FILE
seed_everything: 0
model:
  class_path: zoo.unet_ae.module.UnetAE
data:
  seconds: 9.96  # 312 frames
  batch_size: 10
  steps_per_epoch: 9000  # about one pass over the paper's training pieces
harness:
  suite: ensemble-val
trainer:
  max_steps: 900000
