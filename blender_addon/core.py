"""The core library, which the build copies into this package. It loads SciPy, so operators import it late."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import sg_normals as sg
    from sg_normals import encoding, layers, pixels, renders
    from sg_normals.validation import Array
else:
    from . import sg_normals as sg
    from .sg_normals import encoding, layers, pixels, renders
    from .sg_normals.validation import Array

__all__ = ["Array", "encoding", "layers", "pixels", "renders", "sg"]
