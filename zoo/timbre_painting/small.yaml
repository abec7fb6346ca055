# The adapted network, on the embedded SoundFont. The shipped weights add recorded.yaml. One model for each instrument:
#   timbrezoo fit --config timbre-painting/small --data.instruments saxophone
seed_everything: 0
model:
  class_path: zoo.timbre_painting.adapted.AdaptedTimbrePainting
  init_args:
    width: 16
    conditioning: 16
    layers: 8
    cycle: 4
    critic_width: 12
    critic_layers: 6
    hop: 128
    crepe: tiny
    crepe_hop: 256
    loudness: power
    centred_loudness: true
    follow_loudness: true
    follow_dynamics: true
    refine_pitch: true
    mute_unpitched: true
    middle_register: true
    voicing_mask: false
    pitch_waves: 8
    overtones: true
    residual: true
    sharp_resampling: true
    steps: [1500, 1400, 1300, 1200]
    clips: [16, 12, 8, 4]
    windows: [1024, 256, 64]
    log_floor: 3.0e-3
    adversarial_weight: 0.2
    adversarial_from: 0.7
    perceptual_weight: 1.0
    perceptual_hop: 4096
    perceptual_frames: 8
    optimizer: muon
    learning_rate: 5.0e-3
    critic_rate: 2.0e-3
    momentum: 0.9
    decay: linear
    clip: 1.0
data:
  render: {tracks: 48, expression: 0.3}
  gain_db: 8.0
  seconds: 0.32
  batch_size: 16
  steps_per_epoch: 300
  held_out_batches: 2
