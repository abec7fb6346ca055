from zoo.card import Adaptation, Card

CARD = Card(
    name="ddsp",
    class_path="zoo.ddsp.module.DDSP",
    summary="a harmonic-plus-noise synthesiser driven by the input's pitch and loudness",
    kind="per-target",
    polyphonic=False,
    batch_shape="clips",
    paper="Engel, Hantrakul, Gu and Roberts, DDSP: Differentiable Digital Signal Processing, ICLR 2020",
    paper_url="https://arxiv.org/abs/2001.04643",
    moves_octave=True,
    runs_on_meta=False,  # the pitch tracker's Viterbi pass
    curves=("f0",),
    as_published={"harmonics": 60, "noise_bands": 65, "reverb_taps": 48000, "hop": 64, "crepe_hop": 64},
    adaptation=Adaptation(
        "zoo.ddsp.adapted.AdaptedDDSP",
        {
            "loudness": "mean_bin",
            "follow_loudness": False,
            "exact_loudness": False,
            "pitch_waves": 0,
            "body_points": 0,
            "full_band": False,
            "log_floor": 1e-05,
            "long_term_weight": 0.0,
            "refine_pitch": False,
            "mute_unpitched": False,
            "middle_register": False,
            "softer_db": 0.0,
            "follow_dynamics": False,
        },
    ),
)
