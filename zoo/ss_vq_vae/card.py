from zoo.card import Card

CARD = Card(
    name="ss-vq-vae",
    class_path="zoo.ss_vq_vae.module.SSVQVAE",
    summary="discrete content codes decoded under the style vector of one reference clip",
    kind="reference-driven",
    batch_shape="pairs",
    paper="Cífka, Ozerov, Şimşekli and Richard, Self-Supervised VQ-VAE for One-Shot Music Style Transfer, ICASSP 2021",
    blends=True,
    encodes=True,
)
