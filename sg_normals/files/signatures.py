"""Saying what a file is, when it is not what was asked for."""

from pathlib import Path

from ..errors import InputError

_EXPORT = "export the image as PNG, TIFF, EXR or NPY"
_CLOUD = "read it as a cloud, under its usual extension"
# Offset, first bytes, what they mark, and what to do.
_KINDS = (
    (0, b"\x89HDF", "an HDF5 file", "save the array with numpy.save"),
    (0, b"MATLAB", "a MATLAB file", "load it with scipy.io.loadmat and save the array with numpy.save"),
    (0, b"\x80", "a pickle, which could run code when loaded", "save a plain array with numpy.save"),
    (0, b"PK\x03\x04", "a zip archive or a PyTorch file", "unpack it, or save the array with numpy.save"),
    (0, b"\x1f\x8b", "a gzip archive", "unpack it"),
    (0, b"7z\xbc\xaf", "a 7z archive", "unpack it"),
    (0, b"%PDF", "a PDF document", _EXPORT),
    (0, b"#ROSBAG", "a ROS bag", "export its frames as 16-bit PNG"),
    (0, b"\x89MCAP", "a ROS recording", "export its frames as 16-bit PNG"),
    (0, b"\x1aE\xdf\xa3", "a Matroska video", "export its frames as 16-bit PNG"),
    (4, b"ftyp", "an HEIC, AVIF or video file", _EXPORT),
    (128, b"DICM", "a DICOM file", _EXPORT),
    (0, b"\xabKTX", "a KTX texture", _EXPORT),
    (0, b"bvx", "an LZFSE-compressed Record3D frame", "export the recording as EXR"),
    (0, b"BLENDER", "a Blender file", "use the Blender extension"),
    (0, b"glTF", "a glTF model", "export its texture as PNG, or use the Blender extension"),
    (0, b"Kaydara", "an FBX model", "export its texture as PNG, or use the Blender extension"),
    (0, b"ASTM-E57", "an E57 point cloud", _CLOUD),
    (0, b"LASF", "a LAS point cloud", _CLOUD),
    (0, b"ply", "a PLY point cloud or mesh", _CLOUD),
    (0, b"# .PCD", "a PCD point cloud", _CLOUD),
    (0, b"version https://git-lfs", "a Git LFS pointer", "run `git lfs pull`"),
)
_IMAGE_STARTS = (b"\x89PNG", b"\xff\xd8", b"II", b"MM", b"v/1\x01", b"DDS ", b"BM", b"RIFF", b"Pf", b"PF", b"P5", b"P6")
_UNSUPPORTED = ("unsupported", "not supported", "not implemented", "not configured", "unknown compression")
_SHORTEST_HEADER = 16


def first_bytes(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(512)


def refuse_known_kind(file: Path, wanted: str) -> None:
    start = first_bytes(file)
    for offset, mark, kind, advice in _KINDS:
        if start.startswith(mark, offset):
            raise InputError(f"{file} is {kind}, not {wanted}; {advice}")


def unreadable_image(file: Path, problem: str) -> InputError:
    """The true reason why the image library gave up on a file."""
    refuse_known_kind(file, "an image")
    start = first_bytes(file)
    detail = problem.strip().splitlines()[0] if problem.strip() else "no pixels"
    if "limit" in problem:
        return InputError(f"{file} is too large: its header is past the limit of 16384 x 16384 pixels; reduce it")
    if start.startswith(_IMAGE_STARTS) and any(word in problem.lower() for word in _UNSUPPORTED):
        return InputError(f"{file} uses a variant of its format that cannot be read ({detail}); {_EXPORT}")
    if start.startswith(_IMAGE_STARTS) or len(start) < _SHORTEST_HEADER or file.suffix.lower() == ".tga":
        return InputError(f"{file} is truncated, corrupt or not an image; save or copy it again ({detail})")
    if all(byte >= 32 or byte in b"\t\r\n" for byte in start):
        return InputError(f"{file} is a text file, not an image; save a grid of numbers with numpy.save")
    return InputError(f"{file} is in no known image format, and may be raw samples without a header; {_EXPORT}")
