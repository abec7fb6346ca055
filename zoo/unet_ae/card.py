from zoo.card import Card, Variant

CARD = Card(
    name="unet-ae",
    class_path="zoo.unet_ae.module.UnetAE",
    summary="a timbre code and skip connections to a multi-track piano roll, and that to sound",
    kind="reference-driven",
    batch_shape="aligned",
    paper="Hung, Chen and Yang, Learning Disentangled Representations for Timber and Pitch in Music Audio, 2018",
    variants=(Variant("rendered", renders=True),),
    transcribes=True,
)
