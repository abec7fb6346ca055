# The paper's singing target: all of VocalSet's singers as one timbre, excluding five vocal techniques.
#   timbrezoo fit --config vq-timbre/singing --data.corpus vocalset:ROOT --model.perceptual_file FILE
seed_everything: 0
model:
  class_path: zoo.vq_timbre.module.VQTimbre
data:
  corpus: vocalset
  instruments: voice
  vocalset: {without: [vq-timbre]}
  cleaning: {remove_silence: true}
  seconds: 1.486  # 32,768 samples
  batch_size: 20
  steps_per_epoch: 1000
trainer:
  max_steps: 150000
