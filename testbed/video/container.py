"""Opens video files in the same way under every supported PyAV."""

from pathlib import Path
from typing import Any

import av

LOCAL_FILES = {"protocol_whitelist": "file"}  # the options under which a playlist fetches nothing

# Before version 19, a tag that is not UTF-8 was an error unless this argument said otherwise.
# Version 19 accepts such tags and refuses the argument, but needs Python 3.12.
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
)


def open_video(
    path: Path, format: str | None = None, options: dict[str, str] | None = None
) -> av.container.InputContainer:
    """Open a local file for reading. Its name is never taken for a URL."""
    return av.open(f"file:{path}", "r", format=format, options=options, **_ANY_TAGS)
