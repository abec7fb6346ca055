from zoo.bases.disentangling.paper import ADDED, AS_PUBLISHED
from zoo.card import Adaptation, Card, Reported, Variant

CARD = Card(
    name="unet-ae",
    class_path="zoo.unet_ae.module.UnetAE",
    summary="a timbre code and skip connections, decoded to a multi-track piano roll and then to audio",
    kind="reference-driven",
    batch_shape="aligned",
    paper="Hung, Chen and Yang, Learning Disentangled Representations for Timber and Pitch in Music Audio, 2018",
    paper_url="https://arxiv.org/abs/1811.03271",
    moves_octave=True,
    variants=(Variant("rendered", renders=True, chosen_by="playback"),),
    transcribes=True,
    reported=(
        Reported("Transcription accuracy on MuseScore", "0.431", "baseline 0.314"),
        Reported("Pitch accuracy of a crossover to piano", "0.691", "not adversarial 0.563"),
        Reported("Histogram intersection of a crossover to piano", "0.893", "not adversarial 0.869"),
    ),
    as_published=AS_PUBLISHED | {"skips": True},
    adaptation=Adaptation("zoo.unet_ae.adapted.AdaptedUnetAE", ADDED | {"freeze_pitch_classifier": True}),
    importer="zoo.bases.disentangling.importing.import_unet_ae",
)
