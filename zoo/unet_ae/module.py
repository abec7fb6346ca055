"""UnetAE. Its networks and training are in `zoo.layers.disentangling`, which both of the paper's models use."""

from zoo.layers.disentangling.model import Disentangler
from zoo.unet_ae.card import CARD


class UnetAE(Disentangler):
    """The roll is decoded from a timbre code and from skip connections, which carry the pitch."""

    card = CARD
    two_encoders = False
