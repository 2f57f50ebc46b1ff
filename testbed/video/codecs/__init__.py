"""Codecs turn pictures into RTP payloads at a rate on the wire, and back."""

from testbed.video.codecs.base import Codec
from testbed.video.codecs.h264 import H264
from testbed.video.codecs.jpeg2000 import Jpeg2000

CODECS: dict[str, Codec] = {"h264": H264(), "mjpeg2000": Jpeg2000()}
