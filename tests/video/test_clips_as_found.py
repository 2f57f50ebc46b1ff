"""Clips as researchers have them: cut recordings, numbered pictures and the standard test sets."""

import io

import av
import numpy as np
import pytest
from PIL import Image

from testbed.errors import InputError
from testbed.progress import Progress
from testbed.studies.execution.inputs import files_of
from testbed.video.clips.raw_names import format_in_name
from testbed.video.clips.reference import reference_for
from testbed.video.export import jpeg, write_mp4
from testbed.video.settings import VideoSettings
from tests.video.tools import ffmpeg, lumas

OPEN_GOP = "-c:v libx264 -x264-params open-gop=1:keyint={}:bframes=3:b-adapt=0:scenecut=0"


class Notes(Progress):
    def __init__(self):
        self.text = ""

    def note(self, text):
        self.text += f"{text}\n"


def make(path, options="", size="160x96", seconds=3):
    source = f"testsrc2=size={size}:rate=25:duration={seconds}"
    ffmpeg("-f", "lavfi", "-i", source, *options.split(), path)
    return path


def read(path, **keys):
    """The reference, its luma planes and the notes on it."""
    notes = Notes()
    reference = reference_for(VideoSettings.model_validate({"clip": str(path), **keys}), notes)
    return reference, np.array([picture[0] for picture in reference.frames()]), notes.text


def from_packet(path, number):
    """A copy of a transport stream that starts in the middle of one of its pictures."""
    with av.open(path) as file:
        start = [packet.pos for packet in file.demux()][number] + 188
    (cut := path.with_stem("cut")).write_bytes(path.read_bytes()[start:])
    return cut


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ("-c:v libx264 -g 25 -sc_threshold 0", 25),
        (OPEN_GOP.format(24), 24),
        ("-c:v libx265 -x265-params keyint=24:scenecut=0:b-adapt=0:log-level=none", 24),
        ("-c:v mpeg2video -g 12 -bf 2", 12),
        ("-c:v mpeg4 -g 12", 12),
    ],
)
def test_a_recording_starts_at_its_first_key_frame(tmp_path, options, first):
    whole = make(tmp_path / "whole.ts", options)
    reference, found, notes = read(from_packet(whole, 4))
    assert np.array_equal(found, lumas(whole, 160, 96)[first:])
    assert reference.format.fps == 25
    assert "cut between key frames" in notes


@pytest.mark.parametrize(
    ("name", "gop", "start_s", "first"),
    [("cut.mkv", 25, 1.5, 25), ("cut.mkv", 24, 1.5, 24), ("cut.mp4", 25, 1.2, 30)],
)
def test_a_cut_at_an_open_gop_is_read(tmp_path, name, gop, start_s, first):
    whole = make(tmp_path / "whole.mkv", OPEN_GOP.format(gop))
    ffmpeg("-ss", start_s, "-i", whole, "-c", "copy", tmp_path / name)
    _, found, notes = read(tmp_path / name)
    assert np.array_equal(found, lumas(whole, 160, 96)[first:])
    assert "variable" not in notes


@pytest.mark.parametrize("share", [0.35, 0.8])
def test_damage_after_a_cut_start_is_still_refused(tmp_path, share):
    cut = from_packet(make(tmp_path / "whole.ts", OPEN_GOP.format(24) + " -qp 10"), 4)
    data = cut.read_bytes()
    lost = int(len(data) * share) // 188 * 188
    cut.write_bytes(data[:lost] + data[lost + 3 * 188 :])
    with pytest.raises(InputError, match="damaged"):
        read(cut)


def test_the_moving_stream_is_preferred_and_a_still_is_noted(tmp_path):
    film, still = make(tmp_path / "film.mp4", seconds=1), tmp_path / "still.jpg"
    ffmpeg("-i", film, "-frames:v", 1, still)
    ffmpeg("-i", still, "-i", film, "-map", 0, "-map", 1, "-c", "copy", tmp_path / "both.mkv")
    _, found, notes = read(tmp_path / "both.mkv")
    assert np.array_equal(found, lumas(film, 160, 96))
    assert "one frame" not in notes
    assert "still.jpg has one frame" in read(still)[2]


@pytest.fixture
def numbered(tmp_path):
    """Twelve pictures from f8.png on, each a shade of grey lighter than the last."""
    (folder := tmp_path / "100% [a]").mkdir()
    for number in range(12):
        Image.new("RGB", (64, 48), (20 * number,) * 3).save(folder / f"f{number + 8}.png")
    return folder


@pytest.mark.parametrize("name", ["f%d.png", "f*.png", "f8.png", "."])
def test_numbered_pictures_are_a_clip(numbered, name):
    reference, found, notes = read(numbered / name, fps=30)
    assert found[:, 0, 0] == pytest.approx(16 + np.arange(12) * 20 * 219 / 255, abs=1)
    assert reference.format.fps == 30
    assert "12 numbered pictures, f8.png to f19.png" in notes
    files = files_of({"video": {"clip": name}}, numbered)
    assert [file.path.name for file in files] == [f"f{number}.png" for number in range(8, 20)]


def test_a_changed_picture_is_not_taken_from_the_cache(numbered):
    read(numbered)
    Image.new("RGB", (64, 48)).save(numbered / "f19.png")
    assert read(numbered)[1][-1].max() == 16


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "no picture between f11.png and f13.png"),
        (lambda path: Image.new("RGB", (48, 48)).save(path), "f12.png differs in size"),
        (lambda path: path.write_bytes(path.read_bytes()[:60]), "f12.png is damaged"),
        (lambda path: path.rename(path.with_stem("g1")), "name f%d.png or g%d.png"),
    ],
)
def test_a_faulty_series_of_pictures_is_refused(numbered, spoil, cause):
    spoil(numbered / "f12.png")
    with pytest.raises(InputError, match=cause):
        read(numbered)


def test_a_sweep_does_not_take_a_faulty_series_for_its_first_picture(numbered):
    Image.new("RGB", (48, 48)).save(numbered / "f9.png")
    with pytest.raises(InputError, match="differ in size"):
        files_of({"video": {"clip": "."}}, numbered)


def test_a_cif_sequence_is_coded_untouched(tmp_path):
    path = make(tmp_path / "cif.y4m", "-vf setsar=128/117:max=1000", "352x288", 0.2)
    stored = b"".join(path.read_bytes().split(b"FRAME\n")[1:])
    for size in "640x360", "352x288":
        pictures = read(path, size=size)[0].frames()
        assert b"".join(plane.tobytes() for picture in pictures for plane in picture) == stored
    assert read(path, size="176x144")[1].shape == (5, 144, 176)


def test_a_stretched_clip_is_not_said_to_be_never_enlarged(tmp_path):
    _, found, notes = read(make(tmp_path / "wide.y4m", "-vf setsar=16/11", "352x288", 0.1))
    assert found.shape[1:] == (288, 512)
    assert "not square" in notes
    assert "never enlarged" not in notes


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("709.mp4", "-vf scale=out_color_matrix=bt709,format=yuv420p -colorspace bt709"),
        ("601.mp4", "-pix_fmt yuv420p"),
        ("rgb.mov", "-c:v png"),
    ],
)
def test_red_stays_red_in_stills_and_mp4_files(tmp_path, name, options):
    ffmpeg("-f", "lavfi", "-i", "color=red:s=96x64:d=0.2", *options.split(), tmp_path / name)
    reference = read(tmp_path / name)[0]
    still = jpeg(next(iter(reference.frames())), 48, colors=reference.format.colors)
    assert Image.open(io.BytesIO(still)).getpixel((9, 9)) == pytest.approx((255, 0, 0), abs=6)
    write_mp4(tmp_path / "out.mp4", reference.frames, reference.format, width=48)
    shown = ffmpeg("-i", tmp_path / "out.mp4", "-f", "rawvideo", "-pix_fmt", "rgb24", "-")
    assert tuple(shown[:3]) == pytest.approx((255, 0, 0), abs=6)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Food_1920x1080_10bit_60Hz_P420.yuv", ("1920x1080", "60", "yuv420p10le")),
        ("BQMall_832x480_60.yuv", ("832x480", "60", None)),
        ("Nebuta_2560x1600_60_10bit_crop.yuv", ("2560x1600", "60", "yuv420p10le")),
        ("Jockey_3840x2160_120fps_420_8bit_YUV.yuv", ("3840x2160", "120", "yuv420p")),
        ("Kimono_1920x1080_24_10bit_444.yuv", ("1920x1080", "24", "yuv444p10le")),
        ("Tango_4096x2160_2997fps_10b.yuv", ("4096x2160", "30000/1001", "yuv420p10le")),
        ("park_joy_422_720p50.yuv", ("1280x720", "50", "yuv422p")),
        ("shields_720p5994.yuv", ("1280x720", "60000/1001", None)),
        ("src01_576x324.yuv422p12le.yuv", ("576x324", None, "yuv422p12le")),
        ("cam_640x422_2_nv12.yuv", ("640x422", None, "nv12")),
        ("a_640x480_10_bit.yuv", ("640x480", None, "yuv420p10le")),
        ("foreman_qcif.yuv", ("176x144", None, None)),
        ("foreman.cif", ("352x288", None, None)),
        ("specific_16x16_1420.yuv", (None, None, None)),
    ],
)
def test_a_test_sets_name_gives_the_format(tmp_path, name, expected):
    found = format_in_name(tmp_path / name)
    assert (found.size, found.fps, found.pixel_format) == expected


@pytest.mark.parametrize("keys", [{}, {"raw": {"size": "160x96"}}])
def test_a_deep_raw_file_is_read_by_its_name(tmp_path, keys):
    deep = make(tmp_path / "Food_160x96_10bit_60Hz_P420.yuv", "-pix_fmt yuv420p10le", seconds=1)
    reference, found, notes = read(deep, **keys)
    samples = np.fromfile(deep, "<u2").reshape(25, 144, 160)[:, :96]
    assert np.abs(found - samples / 4).max() <= 1
    assert reference.format.fps == 60
    assert "yuv420p10le taken from its name" in notes


@pytest.mark.parametrize(
    ("stored", "stated", "cause"),
    [
        ("yuv420p10le", "yuv420p", "samples of 10 bits.*yuv420p10le"),
        ("yuv420p12be", "yuv420p", "samples of 12 bits.*yuv420p12be"),
        ("yuv420p", "yuv420p10le", "do not fit in 10 bits"),
    ],
)
def test_raw_video_of_another_depth_is_refused(tmp_path, stored, stated, cause):
    path = make(tmp_path / "clip.yuv", f"-pix_fmt {stored}", seconds=0.4)
    with pytest.raises(InputError, match=cause):
        read(path, raw={"size": "160x96", "pixel_format": stated})


@pytest.fixture(scope="module")
def film():
    return reference_for(VideoSettings.model_validate({"duration": "480ms", "size": "320x180"}))


@pytest.mark.parametrize(
    ("stored", "size", "doubt"),
    [
        ("yuv420p", "320x180", None),
        ("yuv420p", "180x320", "rows seem to be 320 pixels"),
        ("yuv420p", "160x90", "seem to"),
        ("yuv420p", "320x240", "86400 bytes, not 115200"),
        ("yuv444p", "320x180", "172800 bytes, not 86400"),
        ("yuv422p", "320x180", "115200 bytes, not 86400"),
    ],
)
def test_raw_video_of_another_layout_is_noticed(tmp_path, film, stored, size, doubt):
    ffmpeg("-i", film.path, "-pix_fmt", stored, tmp_path / "clip.yuv")
    notes = read(tmp_path / "clip.yuv", raw={"size": size})[2]
    assert doubt in notes if doubt else "may not be" not in notes
