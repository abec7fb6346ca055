from zoo.card import Card

CARD = Card(
    name="copy-style",
    class_path="zoo.baselines.copy_style.module.CopyStyle",
    summary="the reference, cut or padded to the input's length",
    kind="reference-driven",
    sample_rate=None,
    chunk_seconds=None,
    reference_seconds=None,
)
