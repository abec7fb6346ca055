# The published size and recipe. Add your copy of the corpus: --data.corpus musescore:ROOT
seed_everything: 0
model:
  class_path: zoo.duo_ae.module.DuoAE
data:
  seconds: 9.96  # 312 frames
  batch_size: 10
  steps_per_epoch: 9000  # about one pass over the paper's training pieces
harness:
  suite: ensemble-val
trainer:
  max_steps: 900000
