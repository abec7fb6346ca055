"""DuoAE. Its networks and training are in `zoo.bases.disentangling`, which both of the paper's models use."""

from zoo.bases.disentangling.model import Disentangler
from zoo.duo_ae.card import CARD


class DuoAE(Disentangler):
    """Two encoders give a timbre code and a pitch code, and a multi-track piano roll is decoded from those alone."""

    card = CARD
    two_encoders = True
