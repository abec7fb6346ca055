from zoo.card import Card, Variant

CARD = Card(
    name="timbretron",
    class_path="zoo.timbretron.module.TimbreTron",
    summary="a CycleGAN on the log CQT, played by Griffin-Lim or a WaveNet",
    kind="per-target",
    batch_shape="domains",
    paper="Huang, Li, Anil, Bao, Oore and Grosse, TimbreTron: A WaveNet(CycleGAN(CQT(Audio))) Pipeline for Musical "
    "Timbre Transfer, ICLR 2019",
    chunk_seconds=120.0,
    variants=(Variant("griffin-lim"), Variant("wavenet", "wavenet"), Variant("beam-search", "wavenet")),
)
