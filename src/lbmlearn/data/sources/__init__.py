"""Sources of samples: the options of the `data` group."""

from lbmlearn.data.sources.base import SOURCES, Request, Source

__all__ = ["SOURCES", "Request", "Source"]
