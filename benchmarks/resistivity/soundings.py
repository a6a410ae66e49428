"""Soundings over random layers: the number of layers, the errors, and how often the ranges hold.

The data are synthetic, from pyGIMLi, with 3 % of noise and segments that shift by up to 15 %.
"""

import logging
import warnings

import numpy as np

from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo import resistivity

AB2 = np.array([1.5, 2, 3, 4.5, 7, 10, 10, 15, 20, 30, 45, 45, 70, 100, 150, 150, 200, 300, 450])
MN2 = np.repeat([0.5, 2, 10, 30], [6, 5, 4, 4])


def random_case(seed):
    """The resistivities and thicknesses of 2 to 4 layers, and their sounding."""
    from pygimli.physics.ves import VESModelling

    generator = np.random.default_rng(seed)
    count = 2 + seed % 3
    contrasts = generator.choice([-1, 1], count) * generator.uniform(0.5, 1.1, count)
    rho = 100 * 10 ** (np.cumsum(contrasts) - np.cumsum(contrasts).mean())
    depths = generator.uniform(1.5, 4) * np.cumprod([1, *generator.uniform(3, 6, count - 2)])
    thickness = np.diff(depths, prepend=0)
    exact = np.array(VESModelling(ab2=AB2, mn2=MN2).response(np.r_[thickness, rho]))
    shifts = np.r_[generator.uniform(0.85, 1.15, 3), 1][np.unique(MN2, return_inverse=True)[1]]
    values = exact * shifts * generator.normal(1, 0.03, len(AB2))
    return rho, thickness, resistivity.Sounding.from_spacings(AB2, values, mn2=MN2)


def main(seeds):
    right, held, errors = [], [], {"with shifts": [], "without shifts": []}
    for seed in seeds:
        rho, thickness, sounding = random_case(seed)
        layers = resistivity.invert_sounding(sounding).layered
        right.append(len(layers.resistivity) - len(rho))
        if right[-1]:
            layers = resistivity.invert_sounding(sounding, layers=len(rho)).layered
        truth = np.r_[rho, np.cumsum(thickness)]
        low, high = np.r_[layers.ranges["resistivity"], layers.ranges["depth"]].T
        held += [*((low <= truth) & (truth <= high))]
        rigid = resistivity.invert_sounding(sounding, layers=len(rho), segment_shifts=False).layered
        models = (layers.resistivity, layers.depth), (rigid.resistivity, rigid.depth)
        for name, model in zip(errors, models, strict=True):
            errors[name] += [*np.abs(np.log(np.concatenate(model) / truth))]
    few, exact, many = (np.sum(np.sign(right) == sign) for sign in (-1, 0, 1))
    print(f"The number of layers: {exact} right, {few} too few, {many} too many.")
    print(f"The 95 % ranges hold {np.sum(held)} of {len(held)} resistivities and depths.")
    print_header("With the true count", "Median error (%)", "90th percentile (%)")
    for name, values in errors.items():
        print_row(name, *(100 * np.expm1(np.quantile(values, (0.5, 0.9)))).round())


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--first", type=int, default=300, help="seeds from 0 served to develop")
    parser.add_argument("--count", type=int, default=30)
    arguments = parser.parse_args()
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    main(range(arguments.first, arguments.first + arguments.count))
