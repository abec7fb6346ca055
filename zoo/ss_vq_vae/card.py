from zoo.card import Card, Reported

CARD = Card(
    name="ss-vq-vae",
    class_path="zoo.ss_vq_vae.module.SSVQVAE",
    summary="a VQ-VAE that decodes content codes with the style vector of one reference clip",
    kind="reference-driven",
    batch_shape="pairs",
    paper="Cífka, Ozerov, Şimşekli and Richard, Self-Supervised VQ-VAE for One-Shot Music Style Transfer, ICASSP 2021",
    paper_url="https://arxiv.org/abs/2102.05749",
    moves_octave=True,
    blends=True,
    encodes=True,
    reported=(
        Reported("LSD on rendered MIDI (lower is better)", "12.16", "a copy of the content 14.62"),
        Reported("Timbre dissimilarity on rendered MIDI (lower is better)", "0.2063", "musaicing 0.2933"),
        Reported("Pitch distance on rendered MIDI (lower is better)", "0.5500", "a copy of the content 0.5365"),
    ),
    as_published={
        "network": "bins",
        "commitment": 0.5,
        "band_weight": 0.0,
        "note_cost": 0.0,
        "colour_db": 0.0,
        "level_db": 0.0,
        "both_ways": False,
        "refinements": 0,
        "sharpening": 1.0,
        "rounds": 32,
        "steady_phases": False,
    },
    importer="zoo.ss_vq_vae.importing.import_ss_vq_vae",
)
