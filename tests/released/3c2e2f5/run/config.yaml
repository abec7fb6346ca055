# lightning.pytorch==2.6.6
seed_everything: 0
trainer:
  accelerator: cpu
  strategy: auto
  devices: auto
  num_nodes: 1
  precision: null
  logger: null
  callbacks: null
  fast_dev_run: false
  max_epochs: -1
  min_epochs: null
  max_steps: 2
  min_steps: null
  max_time: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  limit_predict_batches: null
  overfit_batches: 0.0
  val_check_interval: null
  check_val_every_n_epoch: 1
  num_sanity_val_steps: null
  log_every_n_steps: null
  enable_checkpointing: null
  enable_progress_bar: false
  enable_model_summary: null
  accumulate_grad_batches: 1
  gradient_clip_val: 3.0
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  inference_mode: true
  use_distributed_sampler: true
  profiler: null
  detect_anomaly: false
  barebones: false
  plugins: null
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: runs
  enable_autolog_hparams: true
  model_registry: null
model:
  class_path: zoo.ddsp.module.DDSP
  init_args:
    width: 8
    harmonics: 12
    noise_bands: 9
    reverb_taps: 0
    hop: 128
    crepe: tiny
    crepe_hop: 256
    loudness: power
    follow_loudness: true
    pitch_waves: 8
    log_floor: 0.001
    learning_rate: 0.002
    decay: 0.04
    decay_steps: 3000
data:
  corpus: bach
  instruments: oboe
  source_instruments: null
  render:
    soundfonts:
    - timgm6mb
    renderer: midirenderer
    every_program: false
    expression: 0.3
    singer: 0.8
    tracks: 1
    seconds: 2.0
    alone: 0.0
  lakh:
    parts: 1
    cells: 2
    swap_programs: true
    semitones: 5
    files: null
  vocalset:
    only: []
    without: []
  cleaning:
    remove_silence: false
    least_confidence: 0.0
    annotated_f0: false
  effects:
    speed: 0.0
    dynamics: 0.0
    overdrive: 0.0
    tremolo: 0.0
    equaliser: 0.0
    resonances: 0.0
    low_pass: 0.0
    reverb: 0.0
    breath: 0.0
    noise: 0.0
    pedals: 0.0
  held_out_effects: false
  gain_db: 8.0
  bleed: 0.0
  seconds: 0.75
  batch_size: 2
  steps_per_epoch: 2
  held_out_batches: 1
  prepare_up_to: 5000
  num_workers: 0
  seed: 0
run: run
wandb: null
checkpoint:
  dirpath: null
  filename: last
  monitor: null
  verbose: false
  save_last: null
  save_top_k: 1
  save_on_exception: false
  save_weights_only: false
  mode: min
  auto_insert_metric_name: true
  every_n_train_steps: null
  train_time_interval: null
  every_n_epochs: null
  save_on_train_epoch_end: true
  enable_version_counter: false
harness:
  cases: 0
  suite: null
examples:
  count: 0
optimizer: null
lr_scheduler: null
ckpt_path: null
weights_only: null
