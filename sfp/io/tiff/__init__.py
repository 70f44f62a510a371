"""TIFF, with ImageJ's and OME's metadata. No other folder calls tifffile."""

from sfp.io.tiff.choice import choose_frames, open_store, store_of
from sfp.io.tiff.pages import SUFFIXES, is_tiff
from sfp.io.tiff.volumes import create, create_ome, is_ome_name, open_canvas

__all__ = [
    "SUFFIXES",
    "choose_frames",
    "create",
    "create_ome",
    "is_ome_name",
    "is_tiff",
    "open_canvas",
    "open_store",
    "store_of",
]
