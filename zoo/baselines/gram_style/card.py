from zoo.card import Card

CARD = Card(
    name="gram-style",
    class_path="zoo.baselines.gram_style.module.GramStyle",
    summary="a spectrogram optimised towards the reference's statistics under a random network",
    kind="reference-driven",
    paper="Ulyanov and Lebedev, Audio texture synthesis and style transfer, 2016",
    chunk_seconds=10.0,
    reference_seconds=10.0,
    runs_on_meta=False,  # L-BFGS reads the loss
)
