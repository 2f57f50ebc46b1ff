"""The `video` section of a scenario."""

from typing import Literal

from pydantic import Field

from testbed.network.units import Kbit, Seconds
from testbed.plan.model import Coding
from testbed.solvers.problem import Spec


class VideoSettings(Spec):
    clip: str = "sample:bunny"
    coding: Coding | None = None  # None: the problem's own
    parts: int | None = Field(None, ge=1, le=6)
    codec: Literal["h264", "mjpeg2000"] = "h264"
    bitrate_kbit: Kbit = Field(600.0, alias="bitrate")
    size: str = "640x360"
    duration_s: Seconds = Field(5.0, alias="duration", gt=0)
    playout_s: Seconds = Field(0.5, alias="playout")
    metrics: tuple[Literal["psnr", "ssim", "vmaf"], ...] = ("psnr", "ssim")
