"""Every raw surface line through ``simpeg-safo dcip``, with the inversion's defaults.

The only flags say what a file cannot: its true spacing, and which file holds its reciprocals. A
binary file and its text twin hold one survey, which is inverted once. The reports are kept, since
a fit does not show whether a section is right.
"""

import contextlib
import csv
import io
import json
import time
from pathlib import Path

import numpy as np

from benchmarks import field_data
from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo.cli import main

# The file, and any flags; a flag's value with a slash is a file of the field data.
LINES = """
instruments/abem/Luneplate231120_3cables.txt
instruments/abem/Slab_wenner_2m.txt
instruments/abem/abem-lund-norm.ohm --reciprocal instruments/abem/abem-lund-recip.ohm
instruments/agi/Wall_DPDP_1_perp.stg
instruments/agi/sting_2D_noIP.stg
instruments/ares/ARESII.2dm
instruments/ares/ARESII_IP.2dm
instruments/lippmann/Lippmann_1.tx0
instruments/lippmann/Lippmann_ASCII.tx0
instruments/lippmann/Lippmann_De_CommaSep.tx0
instruments/syscal/Xoch1DD.bin
instruments/syscal/Xoch1PD.txt
instruments/syscal/reda_data_normal.txt --spacing 0.25
    --reciprocal instruments/syscal/reda_data_reciprocal.txt
instruments/syscal/reda_ip_normal.bin --spacing 0.25
instruments/syscal/syscal-bin.bin
instruments/syscal/syscal-new-format.csv
instruments/syscal/syscal.csv
instruments/syscal/syscal_ProsysIII_IP.csv
rough_lines/Aung_San_dipole_dipole.dat
rough_lines/B52_DDN6.ohm
rough_lines/Topo_Nov24.dat
rough_lines/ches_w200.txt
rough_lines/coast.dat
rough_lines/lamp_wenner.txt
rough_lines/nov24_ip.dat
rough_lines/profile_10.dat
"""


def run_line(words, folder):
    """Run the command, and keep what it printed beside its result. Returns the exit code."""
    words = [str(field_data.path(word)) if "/" in word else word for word in words]
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        code = main(["dcip", *words, "--out", str(folder), "--overwrite"])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "printed.txt").write_text(said.getvalue(), encoding="utf-8")
    return code


def rounded(value):
    """Two digits, without an exponent."""
    return np.format_float_positional(value, 2, False, False, "-")


def describe(folder):
    """The cells of a line's row."""
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    with open(folder / "model.csv", encoding="utf-8", newline="") as file:
        resistivity = [float(row["resistivity"]) for row in csv.DictReader(file)]
    ends = np.quantile(resistivity, [0.01, 0.99])
    errors, bad = summary["errors"], [str(row["electrode"]) for row in summary["bad_electrodes"]]
    aside = f"{len(summary['set_aside'])}" + f" (electrode {', '.join(bad)})" * bool(bad)
    ip = ""
    if "ip_unit" in summary:
        ip = f"{summary['ip_chi2_per_datum']:.2f}" + " missed" * (not summary["ip_converged"])
    missed = not summary.get("resistivity_converged", summary["converged"])
    return (
        summary["n_data"],
        aside,
        f"{rounded(errors['percent'])} %, {errors['source']}",
        f"{summary['chi2_per_datum']:.2f}" + " missed" * missed,
        ip,
        " to ".join(map(rounded, ends)),
    )


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--reports", type=Path, default=Path("reports"), help="folder for them")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the files' names")
    arguments = parser.parse_args()
    columns = "Readings", "Set aside", "Errors", "chi2/N", "IP chi2/N", "Ohm-m (1 to 99 %)", "CPU s"
    print_header("Line", *columns)
    for words in map(str.split, LINES.replace("\n    ", " ").strip().splitlines()):
        name = Path(words[0]).name
        if any(part in name for part in arguments.only):
            folder, start = arguments.reports / Path(name).stem, time.process_time()
            cells = ["refused", *[""] * 5] if run_line(words, folder) else describe(folder)
            print_row(name, *cells, f"{time.process_time() - start:.0f}")
