import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.io._describe import describe

# Dipole-dipole readings on 50 ohm-m, by electrode number; the electrodes are 2.5 m apart.
NUMBERS = np.array([[i + 1, i, i + n + 1, i + n + 2] for n in (1, 2, 4) for i in range(1, 7)])
X = 2.5 * (NUMBERS - 1)
N = NUMBERS[:, 2] - NUMBERS[:, 0]
K = np.pi * 2.5 * N * (N + 1) * (N + 2)
R, ONE = 50 / K, np.ones(len(K))


def table(header, *columns):
    rows = np.column_stack(columns).tolist()
    return header + "\n" + "".join(",".join(map(repr, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("A,B,M,N,R", (X, R)),
        ("P1,P2,C1,C2,Resistance (kOhm)", (X[:, [2, 3, 0, 1]], R / 1000)),
        ("a_x,b_x,m_x,n_x,vmn_[mV],iab_[A]", (X, 200 * R, 0.2 * ONE)),
        ("xA(ft),xB(ft),xM(ft),xN(ft),U/mV,I/mA", (X / 0.3048, 20 * R, 20 * ONE)),
        ("Ax,Bx,Mx,Nx,App. res. (Ohm-m)", (X, 50 * ONE)),
        ("A,B,M,N,rho", (X, 50 * ONE)),
        ("a,b,m,n,k,rhoa", (NUMBERS, K, 50 * ONE)),
        ("a,b,m,n,R,rhoa", (NUMBERS, R, 50 * ONE)),
        ("A(x),B(x),M(x),N(x),A(y),B(y),M(y),N(y),R", (5e5 + 0.6 * X, 4e6 + 0.8 * X, R)),
        ("xA,xB,xM,xN,yA,yB,yM,yN,R", (0 * X + 7, X, R)),
    ],
)
def test_names_units_and_orders(header, columns, save):
    profile = io.read_dcip(save(table(header, *columns)))
    assert_allclose(profile.positions[:, :, 0], X, atol=1e-8)
    assert_allclose(profile.resistance, R)


def test_rho_that_falls_is_a_resistance(save):
    with pytest.warns(InputWarning, match="read as a resistance"):
        assert_allclose(io.read_dcip(save(table("A,B,M,N,rho", X, R))).resistance, R)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("err(%)", 3 * ONE),
        ("err", 3 * ONE),
        ("err", 0.03 * ONE),
        ("err", 0.03 * R),
        ("sd", 0.03 * R),
        ("rhoa_err", 1.5 * ONE),
    ],
)
def test_errors(name, column, save):
    profile = io.read_dcip(save(table(f"A,B,M,N,R,rhoa,{name}", X, R, 50 * ONE, column)))
    assert_allclose(profile.standard_deviation, 0.03 * R)
    assert not profile.errors_are_stacking


@pytest.mark.parametrize(("name", "values"), [("r", R), ("rhoa", 50 * ONE)])
@pytest.mark.parametrize("first", [0, 1])
def test_electrode_numbers_need_positions(name, values, first, save):
    path = save(table(f"a,b,m,n,{name}", NUMBERS - 1 + first, values))
    with pytest.warns(InputWarning, match="may be the electrodes' numbers"):
        io.read_dcip(path)
    for keywords in ({"spacing": 2.5}, {"electrodes": 2.5 * np.arange(14)}):
        profile = io.read_dcip(path, **keywords)
        assert_allclose(profile.resistance, R)
        assert_allclose(np.diff(profile.positions[:, :, 0]), np.diff(X))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Line 3"], ["xA", "xB", "xM", "xN", "R (ohm)"], *np.c_[X, R].tolist()):
        book.active.append(row)
    book.active["E4"] = None
    book.save(tmp_path / "line.xlsx")
    with pytest.warns(InputWarning, match=r"no value \(row 4\)"):
        profile = io.read_dcip(tmp_path / "line.xlsx")
    assert_allclose(profile.resistance, np.delete(R, 1))
    assert describe(tmp_path / "line.xlsx")["kind"] == "resistivity"


def test_a_pole_as_an_empty_cell_or_as_a_pair_on_one_place(save):
    text = "A,B,M,N,R\n0.5,,2.5,4.5,1.5\n2.5,2.5,4.5,6.5,1.5\n0.5,6.5,2.5,4.5,1.5\n"
    assert_array_equal(io.read_dcip(save(text)).abmn[:, 1], [-1, -1, 3])


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("A,B,M,N,R,f", (np.r_[X, X], np.r_[R, R], np.r_[ONE, 8 * ONE]), "spectral IP"),
        ("A,B,M,N,U(mV),I", (X, R, ONE), "both voltage and current"),
        ("A,B,M,N,U(kW),I(A)", (X, R, ONE), r"unit of column 'U\(kW\)'"),
    ],
)
def test_refusals(header, columns, message, save):
    with pytest.raises(InputError, match=message):
        io.read_dcip(save(table(header, *columns)))
