"""How the gallery runs a script, and finds its pictures."""

import gc
import tempfile
import weakref
from pathlib import Path

from matplotlib.figure import Figure
from sphinx_gallery.scrapers import figure_rst

_FOLDER = tempfile.TemporaryDirectory()
_SHOWN = weakref.WeakSet()


def output_folder(gallery_conf, script_vars):
    """The script's command line: a folder of its own."""
    return [str(Path(_FOLDER.name) / Path(script_vars["src_file"]).stem)]


def freeze_objects(gallery_conf, name):
    """SimPEG collects garbage at every evaluation. Spare it the objects of Sphinx."""
    gc.collect()
    gc.freeze()


def scrape(block, block_vars, gallery_conf):
    """The PNG files that an example has saved, or else the figures that a tutorial has named."""
    saved = sorted(Path(output_folder(gallery_conf, block_vars)[0]).glob("*.png"))
    named = [v for v in block_vars["example_globals"].values() if isinstance(v, Figure)]
    paths = []
    for picture in saved or [figure for figure in named if figure not in _SHOWN]:
        paths.append(next(block_vars["image_path_iterator"]))
        if saved:
            Path(paths[-1]).write_bytes(picture.read_bytes())
            picture.unlink()
        else:
            picture.savefig(paths[-1], dpi=100)
    _SHOWN.update(named)
    return figure_rst(paths, gallery_conf["src_dir"])
