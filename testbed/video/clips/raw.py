"""Raw video, which has no header: its format comes from `video.raw` or from the file's name."""

from fractions import Fraction
from pathlib import Path

import av

from testbed.errors import InputError
from testbed.video.clips.clip import Clip
from testbed.video.clips.raw_fit import check_depth, layout_doubt
from testbed.video.clips.raw_names import format_in_name
from testbed.video.container import open_video
from testbed.video.settings import RawFormat, parse_size

RAW_SUFFIXES = {".yuv", ".raw", ".cif", ".qcif", ".rgb"}
_DEFAULTS = {"fps": "25", "pixel_format": "yuv420p"}


def probe_raw(path: Path, raw: RawFormat) -> Clip:
    with path.open("rb") as file:
        if file.read(9) == b"YUV4MPEG2":
            remedy = "remove video.raw" if raw != RawFormat() else "rename it to .y4m"
            raise InputError(f"the clip {path} is Y4M, which states its size; {remedy}")
    keys, notes = _settled(path, raw)
    size, fps, pixel_format = keys["size"], keys["fps"], keys["pixel_format"]
    try:
        pixels = av.VideoFormat(pixel_format)
    except ValueError:
        raise InputError(
            f'"{pixel_format}" is not a pixel format; write it like yuv420p or yuv444p10le'
        ) from None
    frame_bytes = _frame_bytes(path, size, pixel_format)
    if not frame_bytes or path.stat().st_size % frame_bytes:
        cause = "video.raw is wrong" if raw.size else "its name misleads; then set video.raw"
        raise InputError(
            f"the clip {path} is not a whole number of {size} {pixel_format} frames; "
            f"it is cut short, or {cause}"
        )
    width, height = parse_size(size)
    check_depth(path, pixels)
    if doubt := layout_doubt(path, pixels, width, frame_bytes):
        notes.append(f"{path.name} may not be {size} {pixel_format}: {doubt}; check video.raw")
    return Clip(
        path,
        {"video_size": size, "pixel_format": pixel_format, "framerate": fps},
        0,
        width,
        height,
        Fraction(fps),
        still=path.stat().st_size == frame_bytes,
        demuxer="rawvideo",
        notes=tuple(notes),
    )


def _settled(path: Path, raw: RawFormat) -> tuple[dict[str, str], list[str]]:
    """Each key from `video.raw`, else from the name, else its default; and notes on that."""
    given = raw.model_dump(exclude_none=True)
    named = format_in_name(path).model_dump(exclude_none=True)
    keys = _DEFAULTS | named | given
    if "size" not in keys:
        raise InputError(
            f"the clip {path} is raw video, which does not state its size; add video.raw, "
            "like {size: 352x288, fps: 30, pixel_format: yuv420p}"
        )
    notes = [
        f"video.raw gives {path.name} the {key} {given[key]}, but its name says {value}"
        for key, value in named.items()
        if given.get(key, value) != value
    ]
    if taken := [f"{key} {value}" for key, value in named.items() if key not in given]:
        assumed = [f"{key} {keys[key]}" for key in _DEFAULTS if key not in named | given]
        notes.append(
            f"{path.name} is raw video: {', '.join(taken)} taken from its name"
            + (f"; {', '.join(assumed)} assumed" if assumed else "")
        )
    return keys, notes


def _frame_bytes(path: Path, size: str, pixel_format: str) -> int:
    """The size of one frame, or 0 if the file does not hold a whole one."""
    try:
        with open_video(
            path, "rawvideo", {"video_size": size, "pixel_format": pixel_format}
        ) as raw:
            packet = next(raw.demux())
            return packet.size if packet.decode() else 0
    except av.FFmpegError:
        return 0
