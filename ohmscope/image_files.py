from ohmscope.images.files import WRITERS

__all__ = ["WRITERS"]
