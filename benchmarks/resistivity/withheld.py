"""Withhold every seventh reading of the public lines, and predict it: ours and pyGIMLi's defaults.

pyGIMLi takes about ten CPU-minutes the first time; its predictions are kept under build/.
"""

import logging
import warnings

import numpy as np

from benchmarks import field_data
from benchmarks.common import make_parser, print_header, print_row
from benchmarks.resistivity import withheld_peer
from benchmarks.resistivity.cases import simulate
from simpeg_safo import io
from simpeg_safo.resistivity import build_mesh, invert

LINES = {
    "Used in tuning": (
        *("bert/gallery.dat", "bert/slagdump.ohm", "bert/bedrock.dat", "bert/schleizTDIP.dat"),
        *("aichig/p2_Wenner_SSW-NNE.dat", "aichig/p2_DipolDipol_SSW-NNE.dat"),
        *("res2dinv/archaeology.dat", "res2dinv/res2dinv-dd.dat", "res2dinv/res2dinv-ga.dat"),
        *("res2dinv/res2dinv-ipgeneral.dat", "res2dinv/res2dinv_PoleDipole.DAT"),
        "res2dinv/res2dinv_PolePole.DAT",
        *("century/46800E/46800POT.OBS", "century/27750N/27750POT.OBS"),
        *("rough_lines/lamp_wenner.txt", "rough_lines/ches_w200.txt", "rough_lines/profile_10.dat"),
        *("rough_lines/B52_DDN6.ohm", "rough_lines/Topo_Nov24.dat"),
        *("instruments/abem/abem-lund-norm.ohm", "instruments/syscal/Xoch1DD.txt"),
        "instruments/lippmann/Lippmann_1.tx0",
    ),
    "Not used in tuning": (
        *("instruments/abem/Slab_wenner_2m.txt", "instruments/abem/Luneplate231120_3cables.txt"),
        *("instruments/agi/Wall_DPDP_1_perp.stg", "instruments/agi/sting_2D_noIP.stg"),
        *("instruments/ares/ARESII.2dm", "instruments/lippmann/Lippmann_ASCII.tx0"),
        *("instruments/syscal/syscal.csv", "instruments/syscal/syscal-bin.csv"),
        "instruments/syscal/syscal-new-format.csv",
        "instruments/syscal/syscal_ProsysIII_IP.csv",
        "instruments/syscal/reda_data_normal.txt",
        *("rough_lines/nov24_ip.dat", "rough_lines/Aung_San_dipole_dipole.dat"),
    ),
}


def median_error(predicted, profile, withheld):
    """The median of 100 |ln(predicted / observed)| over the withheld, positive readings."""
    judged = withheld & (profile.apparent_resistivity > 0)
    with np.errstate(divide="ignore"):
        # A prediction of the wrong sign is infinitely wrong.
        ratios = np.maximum(predicted[judged] / profile.resistance[judged], 0.0)
        return 100 * np.median(np.abs(np.log(ratios)))


def compare(name, arguments):
    """Print a line's row, and return our error over pyGIMLi's."""
    profile = io.read_dcip(field_data.path(name))
    withheld = np.arange(profile.n_data) % 7 == 6
    theirs = withheld_peer.predict(profile, withheld, compute=not arguments.cached)
    if theirs is None:
        print_row(name, profile.n_data, *["-"] * 7)
        return np.nan
    # The mesh is that of all the electrodes, so that the withheld readings can be simulated.
    options = {"mesh": build_mesh(profile), "error_source": arguments.error_source}
    result = invert(profile.select(~withheld), ip_method=None, **options)
    ours = simulate(profile, result.mesh, result.resistivity)
    errors = [median_error(predicted, profile, withheld) for predicted in (ours, theirs)]
    fit, ratio = result.dc, errors[0] / errors[1]
    used = f"{fit.error_model.percent:.1f}, {fit.error_model.source}"
    steps = f"{fit.iterations}" + ("" if fit.converged else " (missed)")
    figures = (f"{value:.2f}" for value in (*errors, ratio))
    print_row(
        name, profile.n_data, used, len(fit.set_aside), len(fit.bad_electrodes), steps, *figures
    )
    return ratio


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--cached", action="store_true", help="skip lines that need pyGIMLi")
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="the lines with it in their name"
    )
    parser.add_argument("--error-source", default="auto")
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", UserWarning)
    for title, names in LINES.items():
        columns = ("Errors (%)", "Set aside", "Bad electrodes", "Steps")
        print_header(title, "Data", *columns, "Ours (%)", "pyGIMLi (%)", "Ratio")
        ratios = np.array([compare(name, arguments) for name in names if arguments.only in name])
        if (ratios := ratios[~np.isnan(ratios)]).size:
            mean, above = np.exp(np.log(ratios).mean()), np.sum(ratios > 1)
            print(f"\nGeometric mean {mean:.2f}; above 1 on {above} of {len(ratios)} lines.")


if __name__ == "__main__":
    main()
