"""DuoAE. Its networks and training are in `zoo.layers.disentangling`, which both of the paper's models use."""

from zoo.duo_ae.card import CARD
from zoo.layers.disentangling.model import Disentangler


class DuoAE(Disentangler):
    """Two encoders give a timbre code and a pitch code, and the roll is decoded from those alone."""

    card = CARD
    two_encoders = True
