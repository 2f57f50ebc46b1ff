"""Numbered pictures as a clip: named by a pattern, by their folder or by the first of them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed.errors import InputError
from testbed.video.clips.clip import Clip

DEFAULT_FPS = Fraction(25)
_SUFFIXES = "png jpg jpeg bmp tif tiff ppm pgm pnm tga sgi dpx exr jp2 j2k webp"
_NUMBERED = re.compile(rf"(.*?)(\d+)(\D*\.(?:{'|'.join(_SUFFIXES.split())}))", re.I | re.A | re.S)
_PATTERN = re.compile(r"(.*)(?:%0?\d?d|\*)(.*)", re.S)


def clip_files(path: Path) -> list[Path]:
    """The files that a clip consists of, in order: numbered pictures, or else just `path`."""
    try:
        if path.is_dir():
            return _without_gaps(path, _in_folder(path)) or [path]
        if path.exists():
            return _from_first(path)
        if (pattern := _PATTERN.fullmatch(path.name)) and path.parent.is_dir():
            if not (found := _numbered(path.parent, pattern[1], pattern[2])):
                raise InputError(f"no picture matches the clip {path}")
            return _without_gaps(path, found)
    except OSError as error:
        raise InputError(f"cannot read the clip {path}: {error.strerror}") from None
    return [path]


@contextmanager
def as_clip(pictures: Sequence[Path], fps: Fraction, used: int) -> Iterator[Clip]:
    """A clip of the first `used` pictures, which FFmpeg can open while the block lasts."""
    first = _probe(pictures[0])
    with TemporaryDirectory(prefix="testbed-pictures-") as folder:
        # FFmpeg's patterns cannot express every name, so it is given links with plain ones.
        suffix = pictures[0].suffix.lower()
        for number, picture in enumerate(pictures[:used]):
            if _size(picture) != (first.width, first.height):
                raise InputError(f"the picture {picture} differs in size from {pictures[0].name}")
            try:
                (link := Path(folder, f"{number}{suffix}")).symlink_to(picture)
            except OSError:  # Windows lets few users make links
                link.write_bytes(picture.read_bytes())
        note = (
            f"the clip is {len(pictures)} numbered pictures, {pictures[0].name} to "
            f"{pictures[-1].name}, at {float(fps):.5g} frames a second"
        )
        yield replace(
            first,
            path=Path(folder.replace("%", "%%"), f"%d{suffix}"),
            demuxer="image2",
            options={"framerate": str(fps), "start_number": "0"},
            fps=fps,
            still=False,
            notes=(note,),
        )


def _probe(picture: Path) -> Clip:
    # Imported late, so that a sweep that only lists a clip's files does not load FFmpeg.
    from testbed.video.clips.probe import probe

    return probe(picture, None)


def _size(picture: Path) -> tuple[int, int]:
    clip = _probe(picture)
    return clip.width, clip.height


def _numbered(folder: Path, before: str, after: str) -> dict[int, Path]:
    form = re.compile(rf"{re.escape(before)}(\d+){re.escape(after)}", re.ASCII)
    found: dict[int, Path] = {}
    for path in sorted(folder.iterdir()):
        if (name := form.fullmatch(path.name)) and found.setdefault(int(name[1]), path) != path:
            raise InputError(f"{found[int(name[1])]} and {path.name} have the same number")
    return found


def _in_folder(folder: Path) -> dict[int, Path]:
    names = (path.name for path in folder.iterdir() if not path.name.startswith("."))
    forms = sorted({(name[1], name[3]) for name in map(_NUMBERED.fullmatch, names) if name})
    if len(forms) > 1:
        patterns = " or ".join(f"{before}%d{after}" for before, after in forms[:3])
        raise InputError(f"the clip {folder} holds several series of pictures; name {patterns}")
    return _numbered(folder, *forms[0]) if forms else {}


def _from_first(path: Path) -> list[Path]:
    """The picture and those numbered after it, unless the next is absent or of another size."""
    if not (name := _NUMBERED.fullmatch(path.name)):
        return [path]
    later = (
        path.with_name(f"{name[1]}{number:0{len(name[2])}}{name[3]}")
        for number in itertools.count(int(name[2]) + 1)
    )
    following = list(itertools.takewhile(Path.is_file, later))
    return [path, *following] if following and _size(following[0]) == _size(path) else [path]


def _without_gaps(clip: Path, found: dict[int, Path]) -> list[Path]:
    numbers = sorted(found)
    for earlier, later in itertools.pairwise(numbers):
        if later != earlier + 1:
            raise InputError(
                f"the clip {clip} has no picture between {found[earlier].name} and "
                f"{found[later].name}"
            )
    return [found[number] for number in numbers]
