from zoo.card import Card

CARD = Card(
    name="copy-content",
    class_path="zoo.baselines.copy_content.module.CopyContent",
    summary="the input, unchanged: one end of each scale",
    kind="reference-driven",
    sample_rate=None,
    chunk_seconds=None,
    uses_reference=False,
)
