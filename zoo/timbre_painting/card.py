from zoo.card import Card, Reported

CARD = Card(
    name="timbre-painting",
    class_path="zoo.timbre_painting.module.TimbrePainting",
    summary="a sinusoid at the input's pitch, refined by four generators from 2 to 16 kHz",
    kind="per-target",
    polyphonic=False,
    batch_shape="clips",
    paper="Michelashvili and Wolf, Hierarchical Timbre-Painting and Articulation Generation, ISMIR 2020",
    paper_url="https://arxiv.org/abs/2008.13095",
    moves_octave=True,
    runs_on_meta=False,  # the pitch tracker's Viterbi pass
    curves=("f0",),
    scales=(2000, 4000, 8000, 16_000),
    reported=(
        Reported("Opinion score for the target's timbre, from 1 to 5", "3.96", "DDSP 3.63"),
        Reported("Opinion score for the melody, from 1 to 5", "4.06", "DDSP 4.00"),
    ),
    as_published={
        "hop": 32,
        "crepe_hop": 160,
        "loudness": "mean_bin",
        "follow_loudness": False,
        "voicing_mask": True,
        "pitch_waves": 0,
        "overtones": False,
        "residual": False,
        "sharp_resampling": False,
        "windows": [2048, 1024, 512, 256, 128, 64],
        "log_floor": 1e-5,
        "adversarial_weight": 1.0,
        "adversarial_from": 0.25,
        "perceptual_weight": 1.0,
        "perceptual_hop": 160,
        "centred_loudness": False,
    },
    importer="zoo.timbre_painting.importing.import_timbre_painting",
)
