"""The files and the variables that the manual's snippets take for granted. All are synthetic.

They are as small as will do, since the snippets are run to show that their calls and flags exist
and work together. Other tests judge the results.
"""

import dataclasses
import struct

import numpy as np
import simpeg
from discretize import TensorMesh
from scipy.special import erfcx
from simpeg.potential_fields import gravity as stock_gravity
from simpeg.potential_fields import magnetics

from simpeg_safo import gravity, io, resistivity
from simpeg_safo.maps import Shape
from simpeg_safo.resistivity import Body, design, synthetic

MESH = TensorMesh([[(100.0, 8)], [(100.0, 7)], [(60.0, 5)]], "00N")
BLOCK = 1.0 * (abs(MESH.cell_centers - (400, 350, -120)) < (100, 100, 60)).all(axis=1)
STATIONS = MESH.cell_centers[-56:] * (1, 1, 0) + (0, 0, 1)
GROUND = [Body(None, 100.0, 5.0), Body(Shape("box", [(12, -3), (23, -9)]), 20.0, 60.0)]
WINDOW_EDGES = np.geomspace(0.02, 1.5, 9)
TEXTS = {
    "contrast.csv": "depth,contrast\n0,1\n200,1\n300,-0.2\n",
    "holes.csv": "x,y,depth\n2500,0,300\n",
    "logs.csv": "hole,x,from,to,resistivity\nH1,17,0,3,100\nH1,17,3,9,20\n",
    "mine.txt": "simpeg-safo bodies 1\nhost\nbox target\nleft 11\nright 24\ntop -4\nbottom -8\n",
    "bodies.txt": "simpeg-safo bodies 1\nhost\nresistivity 100\ncover\nresistivity 30\n0 3\n",
    "site.pro": "north.dat 0 5 35 5\nsouth.stg 0 0 35 0\n",
    "ground.txt": "-20 0\n60 0\n",
    "TOPO.DAT": "-20 0\n60 0\n",
    "ground.xyz": "-20 -20 0\n60 -20 0\n60 40 0\n-20 40 0\n",
    "depths.csv": "x,depth\n-10,1\n50,2\n",
    "sounding.txt": "AB/2 rhoa\n1.5 98\n2 95\n3 87\n5 62\n7 48\n10 34\n15 33\n20 41\n30 57\n"
    "50 88\n70 110\n100 139\n",
}


def _table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.8g", " ", header=header, comments="")


def _gravity_simulation(component="gz", mapping=None):
    survey = stock_gravity.Survey(
        stock_gravity.SourceField([stock_gravity.Point(STATIONS, component)])
    )
    mapping = mapping or simpeg.maps.IdentityMap(MESH)
    return stock_gravity.Simulation3DIntegral(MESH, survey=survey, rhoMap=mapping)


def _observed(simulation, model):
    floor = 0.03 * abs(simulation.dpred(model)).max()
    return simulation.make_synthetic_data(model, 0, floor, add_noise=True, random_seed=0)


def _write_gravity(folder):
    fields = [_observed(_gravity_simulation(c), 0.2 * BLOCK) for c in ("gz", "gzz", "gxz", "gyz")]
    gz, gzz, gxz, gyz = (field.dobs for field in fields)
    _table(folder / "gradients.csv", "x y z gz gzz gxz gyz", STATIONS, -gz, gzz, -gxz, -gyz)
    data = _observed(_gravity_simulation(), BLOCK)
    columns = STATIONS, -data.dobs, data.standard_deviation
    _table(folder / "survey.csv", "x y z gz std", *columns)
    _table(folder / "survey.obs", str(data.nD), *columns)
    MESH.write_UBC(str(folder / "mesh.msh"), {str(folder / "true.den"): BLOCK})
    _table(folder / "profile.csv", "x y z gz std", *(column[24:32] for column in columns))
    x = np.linspace(0, 5000, 21)
    low = -3 * np.exp(-(((x - 2500) / 900) ** 2))
    _table(folder / "valley.csv", "x y z gz std", x, 0 * x, 0 * x, low, 0 * x + 0.05)


def _line(n_electrodes=8, seed=0):
    layout = design.make_array("dipole-dipole", 5.0 * np.arange(n_electrodes))
    return synthetic.simulate(layout, GROUND, random_seed=seed)


def _without_ip(line):
    return dataclasses.replace(line, ip=None, ip_standard_deviation=None, ip_unit="")


def _uniform(kind, electrodes, abmn):
    """A survey over 100 ohm-m."""
    survey = kind(electrodes, abmn, np.ones(len(abmn)))
    noise = np.random.default_rng(0).normal(1, 0.02, len(abmn))
    return dataclasses.replace(survey, resistance=100 * noise / survey.geometric_factor)


def _write_syscal(path, line, order=(0, 1, 2, 3)):
    """As the instrument does, with a nominal spacing of 1 m."""
    content = struct.pack("<IB1024x", 0x80000002, 8)
    decay = erfcx(np.sqrt((WINDOW_EDGES[1:] + WINDOW_EDGES[:-1]) / 2 / 0.2))
    widths = np.pad(1000 * np.diff(WINDOW_EDGES), (0, 12))
    decay = np.pad(decay / np.average(decay, weights=np.diff(WINDOW_EDGES)), (0, 12))
    rho = line.apparent_resistivity / 5
    for abmn, r, apparent, ip in zip(line.abmn, line.resistance, rho, line.ip, strict=True):
        content += struct.pack("<hhffhh", 0, 0, 2000, 1000 * WINDOW_EDGES[0], 1, 0)
        content += struct.pack("<12f", *abmn[list(order)], *[0] * 8)
        content += struct.pack("<46f32x", 0, 100 * r, 100, apparent, ip, 0.1, *widths, *ip * decay)
    path.write_bytes(content)


def _xyz(survey):
    points = survey.electrodes
    return points if points.shape[1] == 3 else np.insert(points, 1, 0, axis=1)


def _write_agi(path, survey):
    rows = ["Advanced Geosciences, Inc. SuperSting R8-IP Resistivity meter. S/N: SS0 Type: 3D"]
    rows += [f"Firmware version: 01.00.00E Records: {survey.n_data}", "Unit: meter"]
    readings = zip(survey.abmn, survey.resistance, survey.apparent_resistivity, strict=True)
    for n, (abmn, r, rho) in enumerate(readings, 1):
        places = ",".join(map(str, _xyz(survey)[abmn].ravel()))
        rows.append(f"{n},USER,20200101,10:00:00,{r},1,100,{rho},LINE,{places},Cmd=1,Ch=1")
    path.write_text("\n".join(rows))


def _write_ubc(path, survey, values, header=""):
    """The general form, with a source for each reading."""
    rows = [header] if survey.electrodes.shape[1] == 3 else ["COMMON_CURRENT", str(survey.n_data)]
    rows += [header] * (len(rows) > 1)
    for abmn, value in zip(survey.abmn, values, strict=True):
        source, receiver = (" ".join(map(str, p)) for p in survey.electrodes[abmn].reshape(2, -1))
        rows += [f"{source} 1", f"{receiver} {value} {0.05 * abs(value)}"]
    path.write_text("\n".join(filter(None, rows)))


def _write_lines(folder):
    line = _line()
    plain = _without_ip(line)
    for name in ("line.dat", "survey.dat", "north.dat", "south.dat", "towed.dat"):
        io.write_dcip(folder / name, plain, format="res2dinv")
    for seed, name in enumerate(("may.dat", "june.dat", "july.dat")):
        io.write_dcip(folder / name, _without_ip(_line(11, seed)), format="res2dinv")
    for name in ("line.stg", "south.stg", "first.stg", "second.stg"):
        _write_agi(folder / name, plain)
    x = 5.0 * np.arange(12)
    _table(folder / "gps.csv", "easting northing elevation", 5e5 + x, 4e6 + 0 * x, 100 + x / 20)
    _write_syscal(folder / "line.bin", _line(10))
    _write_syscal(folder / "normal.bin", line)
    _write_syscal(folder / "reciprocal.bin", _line(seed=1), order=(2, 3, 0, 1))
    _write_ubc(folder / "POT.OBS", line, line.resistance)
    _write_ubc(folder / "CHARGE.OBS", line, line.ip / 1000, "IPTYPE=1")
    bed = dataclasses.replace(
        plain, electrodes=plain.electrodes - (0, 1), water=resistivity.Water(0, 22)
    )
    bed = dataclasses.replace(synthetic.simulate(bed, GROUND), water=None)
    io.write_dcip(folder / "lake.ohm", bed, format="bert")

    electrodes = np.array([(x, -depth) for x in (0.0, 4.0) for depth in range(1, 6)])
    abmn = [(i, 5 + j, i + 1, 6 + j) for i in range(4) for j in range(4)]
    holes = _uniform(resistivity.Profile, electrodes, abmn)
    io.write_dcip(folder / "crosshole.dat", holes, format="bert")
    numbers = np.arange(1, 17), holes.abmn[:, [2, 3, 0, 1]] + 1
    _table(folder / "protocol.dat", "16", *numbers, holes.resistance)
    _table(folder / "elec.csv", "x z", electrodes)


def _grid():
    electrodes = [(5.0 * i, 5.0 * j, 0.0) for j in range(3) for i in range(5)]
    arrays = np.array([(1, 0, 2, 3), (2, 1, 3, 4), (1, 0, 3, 4)])
    return _uniform(resistivity.Survey3D, electrodes, np.vstack([arrays + 5 * j for j in range(3)]))


def write_files(folder):
    """Write every file that a snippet reads."""
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    _write_gravity(folder)
    _write_lines(folder)
    grid = _grid()
    io.write_dcip(folder / "grid.dat", grid, format="res3dinv")
    _write_agi(folder / "grid.stg", grid)
    _write_ubc(folder / "dc.obs", grid, grid.resistance)
    _write_ubc(folder / "ip.obs", grid, np.full(grid.n_data, 0.01), "IPTYPE=1")


def _gravity_script():
    simulation = _gravity_simulation()
    data = _observed(simulation, BLOCK)
    return {
        "mesh": MESH,
        "active": np.ones(MESH.n_cells, dtype=bool),
        "survey": data.survey,
        "data": data,
        "simulation": simulation,
        "misfit": simpeg.data_misfit.L2DataMisfit(data, simulation),
        "opt": simpeg.optimization.ProjectedGNCG(lower=0, upper=1, cg_rtol=1e-2),
        "start": np.full(MESH.n_cells, 1e-4),
        "inverse_problem": simpeg.inverse_problem,
        "inversion": simpeg.inversion,
    }


def _joint_script():
    n = MESH.n_cells
    wires = simpeg.maps.Wires(("density", n), ("susceptibility", n))
    field = magnetics.UniformBackgroundField([magnetics.Point(STATIONS)], 5e4, 70, 0)
    simulations = {
        "gravity_misfit": _gravity_simulation(mapping=wires.density),
        "magnetic_misfit": magnetics.Simulation3DIntegral(
            MESH, survey=magnetics.Survey(field), chiMap=wires.susceptibility
        ),
    }
    line, x = _line(), np.arange(0.0, 36, 5)
    stations = stock_gravity.SourceField([stock_gravity.Point(np.c_[x, 0 * x, 0 * x])])
    return {
        name: simpeg.data_misfit.L2DataMisfit(_observed(sim, np.kron([0.4, 0.02], BLOCK)), sim)
        for name, sim in simulations.items()
    } | {
        "mesh": MESH,
        "active": np.ones(n, dtype=bool),
        "n": n,
        "grid": TensorMesh([[(2.5, 14)], [(2.5, 5)]], "0N"),
        "stations": stock_gravity.Survey(stations),
        "section": resistivity.build_mesh(line)[0],
        "line": line.to_simpeg().survey,
    }


def _gravity_result():
    return {"result": gravity.invert(_gravity_script()["data"], MESH, (0, 1))}


def _line_result():
    return {"result": resistivity.invert(_without_ip(_line()))}


#: For each page that needs them, the variables of the reader's own script.
VARIABLES = {
    "README.md": _gravity_script,
    "swapping.md": _gravity_script,
    "lp.md": _gravity_script,
    "joint.md": _joint_script,
    "report.md": _gravity_result,
    "survey-design.md": _line_result,
    "simulation-3d.md": lambda: {"survey": _grid().to_simpeg().survey},
}
