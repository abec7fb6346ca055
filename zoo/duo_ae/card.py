from zoo.bases.disentangling.paper import ADDED, AS_PUBLISHED
from zoo.card import Adaptation, Card, Reported, Variant

CARD = Card(
    name="duo-ae",
    class_path="zoo.duo_ae.module.DuoAE",
    summary="timbre and pitch codes, decoded to a multi-track piano roll and then to audio",
    kind="reference-driven",
    batch_shape="aligned",
    paper="Hung, Chen and Yang, Learning Disentangled Representations for Timber and Pitch in Music Audio, 2018",
    paper_url="https://arxiv.org/abs/1811.03271",
    moves_octave=True,
    variants=(Variant("rendered", renders=True, chosen_by="playback"),),
    transcribes=True,
    reported=(
        Reported("Transcription accuracy on MuseScore", "0.372", "baseline 0.314"),
        Reported("Pitch accuracy of a crossover to piano", "0.660", "not adversarial 0.595"),
        Reported("Histogram intersection of a crossover to piano", "0.990", "not adversarial 0.990"),
    ),
    as_published=AS_PUBLISHED | {"target": "roll"},
    adaptation=Adaptation("zoo.duo_ae.adapted.AdaptedDuoAE", ADDED),
    importer="zoo.bases.disentangling.importing.import_duo_ae",
)
