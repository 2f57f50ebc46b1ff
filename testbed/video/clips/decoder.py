"""Decodes a clip with PyAV, and tells damage from a start that was cut."""

import re
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

import av
import av.logging

from testbed.errors import InputError
from testbed.video.clips.clip import Clip
from testbed.video.container import LOCAL_FILES, open_video

# A decoder keeps 16 reference pictures at most, so only the first packets can miss earlier ones.
_PACKETS_NEAR_START = 24
_MISSING_REFERENCE = re.compile(r"mmco|reference|\bref\b|POC", re.I)
_LOG_LOCK = threading.Lock()  # FFmpeg has one log level for the whole process

Log = list[tuple[int, str, str]]  # each message's level, the name of what logged it, and its text


@contextmanager
def _ffmpeg_errors() -> Iterator[Log]:
    """The errors that FFmpeg logs in this thread. It conceals most damage, and only logs it."""
    with _LOG_LOCK, av.logging.Capture() as log:
        level, skips = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(av.logging.ERROR)
        av.logging.set_skip_repeated(False)
        try:
            yield log
        finally:
            av.logging.set_level(level)
            av.logging.set_skip_repeated(skips)


class ClipDecoder:
    """Refuses the clip `named` at the first damage."""

    def __init__(self, clip: Clip, named: Path) -> None:
        self._clip, self._named = clip, named
        self._log: Log = []
        self.missed_a_reference = False  # at the start, as after a cut at an open GOP

    def frames(self) -> Generator[av.VideoFrame, None, None]:
        """The pictures in the order of display, from the first key frame on."""
        clip = self._clip
        try:
            with (
                _ffmpeg_errors() as self._log,
                open_video(clip.path, clip.demuxer, LOCAL_FILES | clip.options) as file,
            ):
                # Times that the file lacks are better taken from the decoder than guessed.
                file.flags &= ~av.container.Flags.gen_pts.value  # type: ignore[operator]
                stream = next(one for one in file.streams.video if one.index == clip.stream)
                stream.codec_context.thread_count = 1  # so that errors are logged in this thread
                for number, packet in enumerate(self._packets(file, stream)):
                    yield from self._decoded(stream, packet, number < _PACKETS_NEAR_START)
        except av.FFmpegError as error:
            cause = self._log[0][2] if self._log else error.strerror
            raise self._damaged(f"FFmpeg says: {cause}") from None

    def _packets(
        self, file: av.container.InputContainer, stream: av.VideoStream
    ) -> Iterator[av.Packet]:
        started = not self._clip.starts_between_keys
        for packet in file.demux(stream):
            # Opening and parsing also try packets that are not used, so only the demuxer counts.
            # That of a bare bitstream has the decoder's name, and finds no faults of its own.
            for _, logger, text in self._take_log():
                if logger == file.format.name != stream.name:
                    raise self._damaged(f"FFmpeg says: {text}")
            if started := started or packet.is_keyframe:
                if packet.is_corrupt:
                    raise self._damaged("a part of its video is missing")
                yield packet

    def _decoded(
        self, stream: av.VideoStream, packet: av.Packet, near_start: bool
    ) -> list[av.VideoFrame]:
        frames = stream.decode(packet)
        for _, _, text in self._take_log():
            if not (near_start and _MISSING_REFERENCE.search(text)):
                raise self._damaged(f"FFmpeg says: {text}")
            self.missed_a_reference = True
        if any(frame.is_corrupt for frame in frames):
            raise self._damaged("one of its pictures does not decode whole")
        return frames

    def _take_log(self) -> Log:
        taken, self._log[:] = self._log[:], []
        return taken

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"the clip {self._named} is damaged: {cause.strip()}")
