"""UnetAE. Its networks and training are in `zoo.bases.disentangling`, which both of the paper's models use."""

from zoo.bases.disentangling.model import Disentangler
from zoo.unet_ae.card import CARD


class UnetAE(Disentangler):
    """A multi-track piano roll is decoded from a timbre code and from skip connections, which carry the pitch."""

    card = CARD
    two_encoders = False
