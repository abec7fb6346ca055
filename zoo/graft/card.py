from zoo.card import Card

CARD = Card(
    name="graft",
    class_path="zoo.graft.module.Graft",
    summary="the input's notes, played with the reference's own notes, taken apart and moved to their pitches",
    kind="reference-driven",
    sample_rate=44_100,
    batch_shape="clips",
    moves_octave=True,
    runs_on_meta=False,  # the notes decide what is computed
    curves=("f0",),
    blends=True,
    original=True,
)
