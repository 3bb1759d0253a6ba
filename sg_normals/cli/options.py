"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


CameraFile = Annotated[
    Path | None,
    option("Input", "Intrinsics: a 3x3 matrix, 'fx fy cx cy', or a calibration file such as OpenCV's or COLMAP's."),
]
CameraName = Annotated[str | None, option("Input", "Which camera, if the file holds several.", metavar="NAME")]
Distortion = Annotated[
    bool | None,
    option(
        "Input", "Apply the camera file's lens, for an image that is not rectified.", "--distortion/--no-distortion"
    ),
]
Fov = Annotated[float | None, option("Input", "The horizontal field of view, instead of --camera.", metavar="DEGREES")]
MaxDepth = Annotated[float | None, option("Input", "Depth beyond this many metres is missing.")]
PixelSize = Annotated[float | None, option("Input", "An orthographic view with pixels this wide, instead of --camera.")]
MaskFile = Annotated[
    Path | None, option("Input", "An image that is white, or opaque, on the pixels to use; or a folder of them.")
]
Layer = Annotated[str | None, option("Input", "The EXR layer or NPZ array to read, if its name does not tell.")]

Smoothness = Annotated[float | None, option("Method", "Denoising strength; try 3 for noisy input.", min=0)]
Discontinuities = Annotated[bool, option("Method", "Find depth jumps and keep them.", "--discontinuities")]
HighPass = Annotated[float | None, option("Method", "Remove bulges wider than this many pixels.", metavar="PIXELS")]

Preview = Annotated[Path | None, option("Output", "Also write a PNG of the input and the shaded result.")]
Bits = Annotated[int | None, option("Output", "Bits a sample: 8, 16 or 32 (float). Default: the format's most.")]
OutputScale = Annotated[
    float | None, option("Output", "Stored units per metre in a depth image, such as 1000 for millimetres.")
]
MaxVertices = Annotated[int, option("Output", "Resample a mesh to at most this many vertices; 0 for no cap.", min=0)]
Tolerance = Annotated[
    float | None, option("Output", "Use as few triangles as keep every pixel's depth within this.", metavar="DEPTH")
]
Adaptive = Annotated[bool, option("Output", "Place --max-vertices where the shape needs them.", "--adaptive")]
SmoothOutline = Annotated[
    bool | None,
    option("Output", "Follow masks and cuts between pixels. Default: if adaptive.", "--smooth-outline/--pixel-outline"),
]
ReliefHeight = Annotated[float | None, option("Output", "Scale the relief to this height, in --pixel-size's unit.")]
Color = Annotated[Path | None, option("Output", "A colour image for the mesh; or a folder of them.")]
Base = Annotated[float | None, option("Output", "Add walls and a base this thick, for a watertight solid.")]

Format = Annotated[str | None, option("Batches", "The outputs' extension, such as exr or glb.", "--format")]
Jobs = Annotated[int | None, option("Batches", "Files at a time. Default: one a core.", "--jobs", "-j", min=1)]
Scheduler = Annotated[str | None, option("Batches", "Run on the Dask cluster at this address.", metavar="ADDRESS")]
Force = Annotated[bool, option("Batches", "Also redo outputs that are up to date.", "--force")]

DEFAULT_MAX_VERTICES = 2048 * 2048
