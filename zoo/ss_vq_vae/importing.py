"""The authors' SS-VQ-VAE, which they released as `ssvqvae_model_state.pt`."""

from checkpoints.foreign import Converted, Release, renamed, size_of, state_in

# The authors list layers one after the other, where we group each with the batch norm and activation before it.
_NAMES = {
    "content_encoder.0": "content_encoder.0",
    "content_encoder.1": "content_encoder.1.0",
    "content_encoder.3": "content_encoder.1.2",
    "content_encoder.4.module": "content_encoder.2.inner",
    "content_encoder.5": "content_encoder.3",
    "vq.embedding.weight": "quantiser.codebook",
    "style_encoder_1d.0": "style_encoder.0",
    "style_encoder_1d.1.module": "style_encoder.1.inner",
    "style_encoder_1d.2": "style_encoder.2.0",
    "style_encoder_rnn": "style_encoder.2.2.gru",
    "decoder_modules.([01]).0": r"decoder.\1.0.0",
    "decoder_modules.([01]).2": r"decoder.\1.0.2",
    "decoder_modules.([01]).3.module.0": r"decoder.\1.1.inner.0",
    "decoder_modules.([01]).3.module.2.rnn": r"decoder.\1.1.inner.2.gru",
    "decoder_modules.([01]).4": r"decoder.\1.2.0",
    "decoder_modules.([01]).6": r"decoder.\1.2.2",
    "decoder_modules.1.7": "head.0.0",
    "decoder_modules.1.9": "head.0.2",
    "decoder_modules.1.10.module.0": "head.1.inner.0",
    "decoder_modules.1.10.module.2.rnn": "head.1.inner.2.gru",
}


def import_ss_vq_vae(release: Release) -> Converted:
    file = release.file("ssvqvae_model_state.pt", "model_state.pt")
    state = state_in(release.read(file), file)
    arguments = {
        "width": size_of(state, "content_encoder.0.weight", 0, file),
        "codes": size_of(state, "vq.embedding.weight", 0, file),
        "code_size": size_of(state, "vq.embedding.weight", 1, file),
    }
    tensors = renamed(state, {theirs: f"network.{ours}" for theirs, ours in _NAMES.items()})
    return Converted(arguments, tensors, fresh=("quantiser.idle", "quantiser.usage"))
