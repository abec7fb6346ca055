from zoo.card import Adaptation, Card, Reported

CARD = Card(
    name="vq-timbre",
    class_path="zoo.vq_timbre.module.VQTimbre",
    summary="each frame is quantised to one of the target's codes, which decodes to a noise filter",
    kind="per-target",
    sample_rate=22_050,
    polyphonic=False,
    batch_shape="clips",
    paper="Bitton, Esling and Harada, Vector-Quantized Timbre Representation, arXiv 2007.06349, 2020",
    paper_url="https://arxiv.org/abs/2007.06349",
    moves_octave=True,
    curves=("centroid", "bandwidth", "f0"),
    encodes=True,
    reported=(
        Reported(
            "LSD of reconstructions, mean of ten instruments (lower is better)",
            "0.4303",
            "no quantiser or gain head 0.4233",
        ),
    ),
    as_published={
        "quantise": True,
        "windows": [128, 256, 512, 1024, 2048],
        "commitment": 0.25,
        "perceptual_weight": 0.2,
    },
    adaptation=Adaptation(
        "zoo.vq_timbre.adapted.AdaptedVQTimbre",
        {
            "front_end": "waveform",
            "tied_filter": False,
            "codes_from_data": False,
            "colour_db": 0.0,
            "dull": 0.0,
            "sum_bins": True,
            "log_weight": 0.0,
            "log_floor": 0.01,
            "hold_filters": False,
            "auto_octave": False,
            "middle_register": False,
            "follow_tuning": False,
            "follow_dynamics": False,
        },
    ),
)
