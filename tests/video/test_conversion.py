"""The reference of a clip, beside what the FFmpeg program makes of the same file."""

import errno
import os

import av.logging
import numpy as np
import pytest

from testbed.errors import InputError
from testbed.video.clips.conversion import convert
from testbed.video.clips.probe import probe
from testbed.video.pictures import VideoFormat
from tests.video.test_clips import cut, make, pictures
from tests.video.tools import ffmpeg, lumas


def by_the_program(path, width, height, fps=25):
    exact = "flags=bicubic+accurate_rnd+bitexact:out_range=tv"
    filters = f"setpts=PTS-STARTPTS,fps={fps}:eof_action=pass,scale={width}:{height}:{exact}"
    ffmpeg("-i", path, "-vf", filters, "-pix_fmt", "yuv420p", result := path.with_suffix(".y4m"))
    return lumas(result, width, height)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("no-times.h264", "-pix_fmt yuv420p"),
        ("decoding-times-only.avi", "-c:v libx264 -pix_fmt yuv420p"),
        ("some-times.mpg", "-bf 2"),
        ("clock-wraps.ts", "-c:v libx264 -output_ts_offset 95442"),
        ("milliseconds.mkv", "-r 30000/1001"),
        ("full-range.mp4", "-pix_fmt yuvj420p"),
        ("palette.gif", ""),
    ],
)
@pytest.mark.parametrize("fps", ["10", "30000/1001"])
def test_the_same_pictures_are_taken_at_another_rate(tmp_path, name, options, fps):
    path = make(tmp_path / name, *options.split())
    found = pictures(path, fps=fps, size="48x32")
    assert np.array_equal(found, by_the_program(path, 48, 32, fps))


@pytest.mark.parametrize("flip", [[], ["-display_hflip"]])
@pytest.mark.parametrize("degrees", [0, 30, 90, 180, 270])
def test_every_way_of_holding_the_camera_is_undone(tmp_path, degrees, flip):
    flat, held = make(tmp_path / "flat.mp4", "-pix_fmt", "yuv420p"), tmp_path / "held.mp4"
    ffmpeg("-display_rotation", degrees, *flip, "-i", flat, "-c", "copy", held)
    size = (64, 96) if degrees in (90, 270) else (96, 64)
    assert np.array_equal(pictures(held), by_the_program(held, *size))


def test_a_new_clock_in_a_transport_stream_leaves_no_gap(tmp_path):
    lossless = "-c:v", "libx264", "-qp", 0, "-pix_fmt", "yuv420p"
    jump = "-vf", r"setpts=PTS+gte(N\,10)*100/TB", "-fps_mode", "passthrough"
    jumping, steady = make(tmp_path / "a.ts", *jump, *lossless), make(tmp_path / "b.ts", *lossless)
    assert np.array_equal(pictures(jumping, fps=25), lumas(steady, 96, 64))


def test_a_recording_that_changes_size_keeps_its_first_size_and_every_picture(tmp_path):
    small = make(tmp_path / "small.h264", "-pix_fmt", "yuv420p")
    large = make(tmp_path / "large.h264", "-pix_fmt", "yuv420p", size="192x128")
    (both := tmp_path / "both.h264").write_bytes(small.read_bytes() + large.read_bytes())
    expected = np.concatenate([by_the_program(path, 96, 64) for path in (small, large)])
    assert np.array_equal(pictures(both), expected)


def test_damage_after_the_part_that_is_used_does_no_harm(tmp_path):
    path = make(tmp_path / "clip.mkv", "-c:v", "ffv1", "-pix_fmt", "yuv420p")
    whole = lumas(path, 96, 64)
    assert np.array_equal(pictures(cut(path), duration="200ms"), whole[:5])
    with pytest.raises(InputError, match="damaged"):
        pictures(path)
    assert av.logging.get_level() is None


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")  # noqa: PTH110
def test_a_full_disk_is_not_blamed_on_the_clip(tmp_path):
    clip = probe(make(tmp_path / "clip.mkv"), None)
    (output := tmp_path / "reference.mp4").symlink_to("/dev/full")
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        convert(clip, VideoFormat(96, 64, clip.fps, 25), output, clip.path)
