from zoo.card import Card, Variant

CARD = Card(
    name="duo-ae",
    class_path="zoo.duo_ae.module.DuoAE",
    summary="a timbre encoder and a pitch encoder to a multi-track piano roll, and that to sound",
    kind="reference-driven",
    batch_shape="aligned",
    paper="Hung, Chen and Yang, Learning Disentangled Representations for Timber and Pitch in Music Audio, 2018",
    variants=(Variant("rendered", renders=True),),
    transcribes=True,
)
