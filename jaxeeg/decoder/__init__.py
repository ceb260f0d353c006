"""A method outside a study: trained on a cohort, adapted to one person, saved and loaded."""

from jaxeeg.decoder.decoder import Decoder

__all__ = ["Decoder"]
