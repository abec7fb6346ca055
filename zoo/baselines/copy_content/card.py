from zoo.card import Card

CARD = Card(
    name="copy-content",
    class_path="zoo.baselines.copy_content.module.CopyContent",
    summary="the input, unchanged: the do-nothing baseline",
    kind="reference-driven",
    sample_rate=None,
    chunk_seconds=None,
    uses_reference=False,
)
