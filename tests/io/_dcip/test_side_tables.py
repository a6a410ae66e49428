"""The tables beside a line: logs of drill holes, depths of water, and electrodes."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.io._dcip.placing.water import read_depths
from simpeg_safo.io._internal import read_logs
from simpeg_safo.io._parsing.source import Source
from simpeg_safo.resistivity import design

LINE = design.make_array("wenner", 5.0 * np.arange(13))
WITH_IP = replace(LINE, ip=np.ones(LINE.n_data), ip_unit="mV/V")
FOOT = 0.3048


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("x,from,to,resistivity (ohm-ft),ip", [1, 1, 1, FOOT, 1]),
        ("x,from,to,rho [ohm.cm],ip_mV/V", [1, 1, 1, 0.01, 1]),
        ("x,from,to,res_kohm_m,IP (%)", [1, 1, 1, 1000, 10]),
        ("x,mFrom,mTo,rho_\u03a9m,M (V/V)", [1, 1, 1, 1, 1000]),
        ("x,from (ft),to,resistivity,ip", [1, FOOT, FOOT, 1, 1]),
        ("x,from,to,resistivity,ip\nyd,ft,ft,ohm-ft,mV/V", [3 * FOOT, FOOT, FOOT, FOOT, 1]),
    ],
)
def test_the_units_of_logs_are_converted(header, factors, save):
    logs = read_logs(save(f"{header}\n27,2,4,110,3\n27,4,9,15,60\n"), WITH_IP)
    assert_allclose(logs, np.multiply([[27, 2, 4, 110, 3], [27, 4, 9, 15, 60]], factors))


def test_a_logged_chargeability_that_cannot_be_compared_is_left_out(save):
    text = "x,from,to,rho,ip ({})\n27,2,4,110,-999.25\n27,4,9,15,60\n"
    assert_allclose(read_logs(save(text.format("mV/V")), WITH_IP)[:, 4], [np.nan, 60])
    with pytest.warns(InputWarning, match="mrad cannot be converted to the survey's mV/V"):
        assert np.isnan(read_logs(save(text.format("mrad")), WITH_IP)[:, 4]).all()


def test_logs_with_unknown_names_are_read_in_order_with_a_warning(save):
    with pytest.warns(InputWarning, match="Took the columns as x from to resistivity"):
        logs = read_logs(save("Abstand,von,bis,Widerstand\n27,2,4,110\n"), LINE)
    assert_allclose(logs[:, :4], [[27, 2, 4, 110]])


def water_depths(path):
    source = Source("line")
    depths = read_depths(source, path, np.array([0.0, 60]))
    source.announce()
    return depths


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x (ft),depth (ft)\n0,5\n200,10\n", [[0, 5 * FOOT], [200 * FOOT, 10 * FOOT]]),
        ("depth_cm,distance\n150,0\n200,60\n", [[0, 1.5], [60, 2]]),
        ("id,x,water depth\n1,0,1.5\n2,60,2\n", [[0, 1.5], [60, 2]]),
    ],
)
def test_the_names_and_units_of_water_depths(text, expected, save):
    assert_allclose(water_depths(save(text)), expected)


def test_doubtful_water_depths(save):
    with pytest.warns(InputWarning, match="Left out line 3"):
        assert_allclose(water_depths(save("x,depth\n0,1\n30,-9999\n60,2\n")), [[0, 1], [60, 2]])
    with pytest.warns(InputWarning, match="not as elevations"):
        water_depths(save("x,elevation\n0,97\n60,96\n"))
    with pytest.raises(InputError, match="x along the line"):
        water_depths(save("x,y,depth\n0,5,1\n60,9,2\n"))


def test_an_electrode_without_an_elevation_is_refused(save):
    path = save("A,B,M,N,R\n1,4,2,3,1.5\n", "line.csv")
    with pytest.raises(InputError, match="line 3: the elevation looks like a mark"):
        io.read_dcip(path, electrodes=save("x,z\n0,101\n2,-9999\n4,103\n6,102\n"))


def test_apparent_resistivities_in_ohm_feet(save):
    line = io.read_dcip(save("xA,xB,xM,xN,rhoa (ohm-ft),std (ohm-ft)\n0,6,2,4,100,5\n"))
    assert_allclose(line.apparent_resistivity, 100 * FOOT)
    assert_allclose(line.standard_deviation / line.resistance, 0.05)
    rows = "".join(f"{ab2},0.5,100,5\n" for ab2 in (1.5, 3, 6, 12))
    sounding = io.read_dcip(save("AB/2,MN/2,rho (ohm-ft),error (ohm-ft)\n" + rows))
    assert_allclose(sounding.apparent_resistivity, 100 * FOOT)
    assert_allclose(sounding.standard_deviation / sounding.resistance, 0.05)
