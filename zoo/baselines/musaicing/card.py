from zoo.card import Card

CARD = Card(
    name="musaicing",
    class_path="zoo.baselines.musaicing.module.Musaicing",
    summary="the input, rebuilt from transposed fragments of the reference",
    kind="reference-driven",
    paper="Driedger, Prätzlich and Müller, Let it Bee: Towards NMF-Inspired Audio Mosaicing, ISMIR 2015",
    chunk_seconds=10.0,
    reference_seconds=10.0,
    runs_on_meta=False,  # the pitch shifter
)
