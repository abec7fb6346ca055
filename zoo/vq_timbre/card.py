from zoo.card import Card, Reported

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
        "front_end": "waveform",
        "quantise": True,
        "tied_filter": False,
        "colour_db": 0.0,
        "windows": [128, 256, 512, 1024, 2048],
        "log_weight": 0.0,
        "log_floor": 0.01,
        "commitment": 0.25,
        "perceptual_weight": 0.2,
        "codes_from_data": False,
        "auto_octave": False,
        "hold_filters": False,
        "sum_bins": True,
    },
)
