"""Real-time nonlinear imaging for electrical impedance and resistivity tomography.

What the manual's Python reference lists is promised; all else that these objects have is internal.
The names below load on first use, so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "Boundary",
    "DataWarning",
    "Image",
    "Imager",
    "InputError",
    "Mesh",
    "Model",
    "Recording",
    "Scheme",
    "Segmenter",
    "__version__",
    "feasibility",
    "invert",
    "linearity",
    "load",
]

_HOMES = {
    "Boundary": "recon.forward.boundary",
    "DataWarning": "firmware_protocol.errors",
    "Image": "recon.image",
    "Imager": "recon.imager",
    "InputError": "firmware_protocol.errors",
    "Mesh": "recon.geometry.mesh",
    "Model": "recon.model",
    "Recording": "daq.formats",
    "Scheme": "firmware_protocol.scheme",
    "Segmenter": "recon.segmentation.segmenter",
    "linearity": "recon.linearity",
    "feasibility": "recon.inverse.variational.feasibility",
    "invert": "ohmscope.field.study",
    "load": "daq.formats",
}

if TYPE_CHECKING:
    from daq.formats import Recording, load
    from firmware_protocol.errors import DataWarning, InputError
    from firmware_protocol.scheme import Scheme
    from ohmscope.field.study import invert
    from recon.forward.boundary import Boundary
    from recon.geometry.mesh import Mesh
    from recon.image import Image
    from recon.imager import Imager
    from recon.inverse.variational.feasibility import feasibility
    from recon.linearity import linearity
    from recon.model import Model
    from recon.segmentation.segmenter import Segmenter
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'ohmscope' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(_HOMES[name]), name)
        return value


def __dir__() -> list[str]:
    return list(__all__)
