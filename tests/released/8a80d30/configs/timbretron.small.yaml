# The adapted network, on the embedded SoundFont. It transfers in both directions. The shipped pair adds recorded.yaml,
# and the other shipped weights others.yaml too.
#   timbrezoo fit --config timbretron/small --data.instruments guitar --data.source_instruments piano
seed_everything: 0
model:
  class_path: zoo.timbretron.module.TimbreTron
  init_args:
    cqt_bins: 380
    floor: 3.0e-3
    generator: filter
    width: 32
    blocks: 3
    critic: column
    critic_width: 192
    frames: 32
    least_peak: 0.0
    penalty_weight: 2.0
    cycle_weight: 5.0
    identity_weight: 0.0
    learning_rate: 2.0e-3
    critic_rate: 1.5e-3
    warm_up: 50
    hold: 800
    steps: 2500
    rounds: 32
    follow_dynamics: true
    follow_register: true
data:
  render: {tracks: 48, expression: 0.3}
  gain_db: 4.0
  seconds: 1.0
  batch_size: 8
  steps_per_epoch: 500
  held_out_batches: 2
