"""How the gallery runs a script, and finds its pictures."""

import gc
import logging
import tempfile
import warnings
import weakref
from pathlib import Path

import simpeg
from matplotlib.figure import Figure
from sphinx_gallery.scrapers import figure_rst

import simpeg_safo

_FOLDER = tempfile.TemporaryDirectory()
_SHOWN = weakref.WeakSet()


class GravityFirst:
    """Sorts the tutorials by their number, and the examples by their physics."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def __call__(self, name):
        return not name[0].isdigit() and "resistivity" in (self.folder / name).read_text(
            "utf-8"
        ), name


def output_folder(gallery_conf, script_vars):
    """The script's command line: a folder of its own."""
    return [str(Path(_FOLDER.name) / Path(script_vars["src_file"]).stem)]


def prepare(gallery_conf, name):
    """Give each script the same start, and keep this computer's paths out of its output."""
    warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\n"
    warnings.resetwarnings()
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", simpeg_safo.InputWarning)
    warnings.simplefilter("default", simpeg_safo.ConvergenceWarning)
    for logger in ("simpeg_safo", "SimPEG"):
        logging.getLogger(logger).setLevel(logging.WARNING)
    # SimPEG collects garbage at every evaluation. Spare it the objects of Sphinx.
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
    # With this stamp, the test of an example checks the page's output and need not run it again.
    Path(block_vars["target_file"]).with_suffix(".simpeg").write_text(simpeg.__version__)
    return figure_rst(paths, gallery_conf["src_dir"])
