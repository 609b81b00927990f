"""The files that users have: recordings of tags, and tables of counts."""

from pairscope.acquisition.files.opening import open_file, open_files, open_recording

__all__ = ["open_file", "open_files", "open_recording"]
