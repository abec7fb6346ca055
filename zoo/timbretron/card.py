from zoo.card import Adaptation, Card, Reported, Variant

CARD = Card(
    name="timbretron",
    class_path="zoo.timbretron.module.TimbreTron",
    summary="a CycleGAN on the log CQT, vocoded by Griffin-Lim or a WaveNet",
    kind="per-target",
    batch_shape="domains",
    paper="Huang, Li, Anil, Bao, Oore and Grosse, TimbreTron: A WaveNet(CycleGAN(CQT(Audio))) Pipeline for Musical "
    "Timbre Transfer, ICLR 2019",
    paper_url="https://arxiv.org/abs/1811.09620",
    chunk_seconds=120.0,
    moves_octave=True,
    variants=(
        Variant("griffin-lim"),
        Variant("wavenet", "wavenet", chosen_by="vocoder"),
        Variant("beam-search", "wavenet"),
    ),
    reported=(
        Reported(
            "Listeners who found the instrument similar or very similar to the target", "71.7 %", "44.0 % to the source"
        ),
        Reported("Listeners who found the piece nearly identical or very similar", "67.5 %"),
        Reported("Listeners who chose the CQT model as closer to the target", "54.5 %", "22.0 % chose the STFT model"),
    ),
    as_published={
        "transform": "cqt",
        "upsampling": "resize",
        "critic": "full",
        "least_peak": 0.1,
        "penalty_weight": 10.0,
        "cycle_weight": 10.0,
        "identity_weight": 5.0,
    },
    adaptation=Adaptation(
        "zoo.timbretron.adapted.AdaptedTimbreTron",
        {
            "generator": "resnet",
            "cqt_bins": 336,
            "floor": 1e-05,
            "vocoder": "wavenet",
            "rounds": 100,
            "gate": False,
            "follow_dynamics": False,
            "follow_register": False,
        },
    ),
)
