"""The commands and their arguments."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from ..errors import InputError, InputWarning
from ..files.captures import read_capture
from ..files.clouds import CLOUD_SUFFIXES
from ..files.images import IMAGE_SUFFIXES, sample_bits
from . import options as shared
from .demo import run_demo
from .jobs import EXPECTED_ERRORS, describe, refuse_overwriting
from .options import option
from .runner import run, run_one
from .tasks import IntegrateTask, NormalsTask, PhotometricTask, SurfaceWriter, View
from .terminal import complain, say, show_library_notices

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Depth to normals, and normals to surfaces. Try: sg-normals demo"""
    if version:
        say(f"sg-normals {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        say(context.get_help())


@app.command(epilog="Example: sg-normals normals depth.png --camera K.txt --depth-scale 1000 -o normals.png")
def normals(
    inputs: Annotated[list[Path], typer.Argument(help="Depth images, point clouds, or folders of them.")],
    output: Annotated[
        Path, option("Output", "A normal map, a cloud (.ply, .pcd, .xyzn) or a folder.", "--output", "-o")
    ],
    camera: shared.CameraFile = None,
    pixel_size: shared.PixelSize = None,
    depth_scale: Annotated[float, option("Input", "Stored depth units per metre, such as 1000 for millimetres.")] = 1.0,
    mask: shared.MaskFile = None,
    color: Annotated[
        Path | None, option("Input", "A colour image aligned with the depth, for a coloured cloud.")
    ] = None,
    layer: shared.Layer = None,
    viewpoint: Annotated[
        tuple[float, float, float] | None,
        option("Method", "Turn a cloud's normals toward this point.", metavar="X Y Z"),
    ] = None,
    order: Annotated[int | None, option("Method", "Fix the polynomial's degree. Default: from the data.")] = None,
    size: Annotated[int | None, option("Method", "Fix a depth kernel to size x size neighbours.")] = None,
    neighbors: Annotated[int | None, option("Method", "Fix a cloud's neighbourhood to this many points.")] = None,
    convention: Annotated[str | None, option("Output", "opengl (green up, the default) or directx.")] = None,
    bits: shared.Bits = None,
    preview: shared.Preview = None,
    extension: shared.Format = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    force: shared.Force = False,
) -> None:
    """Estimate the normals of depth images or point clouds."""
    view = _view(camera, pixel_size, mask)
    task = NormalsTask(view, depth_scale, _absolute(color), viewpoint, order, size, neighbors, convention, layer, bits)
    run(task, inputs, IMAGE_SUFFIXES + CLOUD_SUFFIXES, output, preview, extension, jobs, scheduler, force)


@app.command(epilog="Example: sg-normals integrate normal_map.png -o mesh.ply --preview preview.png")
def integrate(
    inputs: Annotated[list[Path], typer.Argument(help="Normal maps, or folders of them.")],
    output: Annotated[
        Path,
        option("Output", "A mesh (.ply, .obj, .stl, .glb), a height or depth image, or a folder.", "--output", "-o"),
    ],
    camera: shared.CameraFile = None,
    pixel_size: shared.PixelSize = None,
    mask: shared.MaskFile = None,
    convention: Annotated[str, option("Input", "auto, opengl (green up), directx (green down) or camera.")] = "auto",
    layer: shared.Layer = None,
    prior: Annotated[Path | None, option("Input", "A dense or sparse depth image to fuse with the normals.")] = None,
    prior_scale: Annotated[
        float, option("Input", "The prior's stored units per metre.", "--prior-scale", "--depth-scale")
    ] = 1.0,
    prior_weight: Annotated[
        str | None, option("Method", "A number, or an image of weights. Default: from the data.", metavar="WEIGHT")
    ] = None,
    discontinuities: Annotated[bool, option("Method", "Find depth jumps and keep them.", "--discontinuities")] = False,
    tileable: Annotated[bool, option("Method", "Make opposite borders meet without a seam.", "--tileable")] = False,
    high_pass: Annotated[
        float | None, option("Method", "Remove bulges wider than this many pixels.", metavar="PIXELS")
    ] = None,
    smoothness: shared.Smoothness = None,
    order: Annotated[int, option("Method", "The kernel's polynomial degree.")] = 3,
    size: Annotated[int, option("Method", "The kernel's side, an odd number.")] = 5,
    max_vertices: shared.MaxVertices = shared.DEFAULT_MAX_VERTICES,
    bridge_cuts: Annotated[bool, option("Output", "Keep the faces across depth jumps.", "--bridge-cuts")] = False,
    base: shared.Base = None,
    bits: shared.Bits = None,
    preview: shared.Preview = None,
    extension: shared.Format = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    force: shared.Force = False,
) -> None:
    """Turn normal maps into meshes or images: height (white is near), or depth if --camera or --prior is given."""
    task = IntegrateTask(
        view=_view(camera, pixel_size, mask),
        writer=SurfaceWriter(max_vertices, bridge_cuts, base, bits),
        convention=convention,
        layer=layer,
        order=order,
        size=size,
        smoothness=smoothness,
        prior=_absolute(prior),
        prior_scale=prior_scale,
        prior_weight=_number_or_file(prior_weight),
        discontinuities=discontinuities,
        tileable=tileable,
        high_pass=high_pass,
    )
    run(task, inputs, IMAGE_SUFFIXES, output, preview, extension, jobs, scheduler, force)


@app.command(epilog="Example: sg-normals photometric capture -o mesh.ply --albedo albedo.png")
def photometric(
    folder: Annotated[
        Path, typer.Argument(help="A folder in DiLiGenT's layout or with an RTI .lp file, or that file.")
    ],
    output: Annotated[Path, option("Output", "A mesh, or a height or depth image.", "--output", "-o")],
    camera: shared.CameraFile = None,
    pixel_size: shared.PixelSize = None,
    mask: shared.MaskFile = None,
    srgb: Annotated[
        bool | None, option("Input", "How the photographs are encoded. Default: sRGB for JPEG only.", "--srgb/--linear")
    ] = None,
    smoothness: shared.Smoothness = None,
    albedo: Annotated[Path | None, option("Output", "Also write the albedo image.")] = None,
    normal_map: Annotated[Path | None, option("Output", "Also write the normal map.")] = None,
    max_vertices: shared.MaxVertices = shared.DEFAULT_MAX_VERTICES,
    base: shared.Base = None,
    bits: shared.Bits = None,
    preview: shared.Preview = None,
) -> None:
    """Recover a surface from photographs under known lights."""
    view, writer = _view(camera, pixel_size, mask), SurfaceWriter(max_vertices, False, base, bits)
    writer.check(output)
    for image in filter(None, (albedo, normal_map)):
        sample_bits(image, None, "an image")
    capture = read_capture(folder)
    read = [*capture.photographs, *view.files, *filter(None, [capture.mask])]
    refuse_overwriting(read, [output, albedo, normal_map, preview])
    run_one(PhotometricTask(view, writer, smoothness, srgb, albedo, normal_map), folder, output, preview)


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")] = Path("demo"),
) -> None:
    """Run both directions on a generated scene, and print the errors against its truth."""
    run_demo(output)


def _absolute(path: Path | None) -> Path | None:
    """Workers on a cluster have other working folders."""
    return None if path is None else path.absolute()


def _view(camera: Path | None, pixel_size: float | None, mask: Path | None) -> View:
    if camera is not None and pixel_size is not None:
        raise InputError("--camera (perspective) and --pixel-size (orthographic) exclude each other; give one")
    return View(_absolute(camera), pixel_size, _absolute(mask))


def _number_or_file(text: str | None) -> float | Path | None:
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return Path(text).absolute()


def main(arguments: list[str] | None = None) -> None:
    show_library_notices()
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: complain("warning", message)
        try:
            status = app(arguments, prog_name="sg-normals", standalone_mode=False)
        except EXPECTED_ERRORS as error:
            complain("error", describe(error))
            status = 1
        except (typer.Abort, KeyboardInterrupt):
            status = 130
        except Exception as error:
            # Usage errors come from click, which some releases of typer carry as their own copy.
            if not hasattr(error, "format_message"):
                raise
            complain("error", f"{error.format_message()} (see --help)")
            status = 2
    sys.exit(status or 0)
