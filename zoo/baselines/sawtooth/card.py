from zoo.card import Card

CARD = Card(
    name="sawtooth",
    class_path="zoo.baselines.sawtooth.module.Sawtooth",
    summary="a sawtooth on the input's pitch and level, filtered to the reference's long-term spectrum",
    kind="reference-driven",
    moves_octave=True,
    runs_on_meta=False,  # the pitch tracker
)
