"""The web report. All data are synthetic."""

import base64
import dataclasses
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from discretize import TensorMesh

from simpeg_safo import InputError, gravity, plotting, resistivity
from simpeg_safo.plotting._web.raster import draped_raster
from simpeg_safo.resistivity._internal import core_window

MARKUP = '</script><img src=x onerror="document.title=1"> $a & <b>b</b>'
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
# It moves the sliders and the pointer as a user would, and leaves what it sees in the page.
VISIT = """<script>
const seen = {}, slice = document.getElementById("slice");
const peak = () => Math.max(...slice.data[0].z.flat());
seen.first = peak();
const [depth] = document.querySelectorAll("input[type=range]");
slice.scrollIntoView();
const { _offset: left, _length: width } = slice._fullLayout.xaxis;
const { _offset: above, _length: height } = slice._fullLayout.yaxis;
const box = slice.getBoundingClientRect();
const pointer = { clientX: box.left + left + width / 2, clientY: box.top + above + height / 2 };
slice.querySelector(".nsewdrag").dispatchEvent(new MouseEvent("mousemove", pointer));
seen.hover = slice.querySelector(".hoverlayer").textContent;
depth.value = 0;
depth.dispatchEvent(new Event("input"));
seen.top = peak();
seen.plots = document.querySelectorAll(".js-plotly-plot").length;
seen.scene = document.getElementById("scene").data.map((trace) => trace.name);
seen.texts = [document.title, document.querySelector("li").textContent];
seen.images = document.querySelectorAll("img").length;
document.documentElement.innerHTML = "";
document.body.textContent = JSON.stringify(seen);
</script></body>"""


@pytest.fixture(scope="module")
def slab():
    case = gravity.synthetic.make_case("slab")
    return gravity.invert(case.data, case.mesh, case.bounds)


@pytest.fixture(scope="module")
def line():
    x = np.arange(14.0)
    abmn = [[k, k + 3 * a, k + a, k + 2 * a] for a in (1, 2, 3) for k in range(14 - 3 * a)]
    profile = resistivity.Profile(np.c_[x, np.sin(x / 3)], abmn, np.ones(len(abmn)))
    ohm_m = 50 + 4 * np.ptp(abmn, axis=1)
    profile = dataclasses.replace(profile, resistance=ohm_m / profile.geometric_factor)
    return resistivity.invert(profile, error=(5, 0))


def content_of(page):
    def unpacked(item):
        if "packed" not in item:
            return item
        return np.frombuffer(base64.b64decode(item["bytes"]), "<" + item["packed"])

    return json.loads(re.search('id="content">(.*?)</script>', page)[1], object_hook=unpacked)


def test_the_page_holds_the_model_and_the_data_in_the_sign_of_the_field(slab):
    content = content_of(plotting.web_report(slab))
    cells = slab.model.reshape(slab.mesh.shape_cells, order="F").ravel()
    np.testing.assert_allclose(content["model"]["layers"][0]["values"], cells, atol=1e-6)
    np.testing.assert_allclose(content["data"][0]["observed"], -slab.data.dobs, rtol=1e-6)
    assert not content["model"]["thinned"]


def test_a_section_is_sampled_where_its_cells_lie(line):
    raster = draped_raster(*core_window(line.mesh, line.core), line.core, 10**6)
    areas = np.outer(*map(np.diff, raster.edges))
    inside = raster.cells >= 0
    sampled = np.bincount(raster.cells[inside], areas[inside], line.mesh.n_cells)
    np.testing.assert_allclose(sampled[line.core], line.mesh.cell_volumes[line.core], rtol=0.2)
    content = content_of(plotting.web_report(line))
    assert np.nanmax(content["model"]["layers"][0]["values"]) == pytest.approx(
        line.resistivity[line.core].max()
    )


def test_a_missed_target_and_every_note_come_before_the_pictures(line):
    fit = dataclasses.replace(line.dc, converged=False, set_aside={2: "outlier"})
    result = dataclasses.replace(line, dc=fit, notes=("A note.", MARKUP))
    page = plotting.web_report(result, warnings=["A warning."])
    top = page[: page.index('id="pictures"')]
    assert all(text in top for text in ("was missed", "A note.", "A warning.", html.escape(MARKUP)))
    assert "<img" not in top and "resistivity: 1 set aside" in page


def test_a_large_model_is_thinned_to_under_15_megabytes(slab):
    mesh = TensorMesh([[(0.8, 125)], [(0.8, 125)], [(0.5, 60)]], "00N")
    noise = np.random.default_rng(0).random(mesh.n_cells)
    model = 1.0 * (np.linalg.norm(mesh.cell_centers - [50, 50, -15], axis=1) < 12) + 0.1 * noise
    active, values = np.ones(mesh.n_cells, dtype=bool), dict.fromkeys("abc", noise)
    large = dataclasses.replace(
        slab, mesh=mesh, model=model, active_cells=active, cell_values=values
    )
    page = plotting.web_report(large)
    assert len(page.encode()) < 15e6
    assert content_of(page)["model"]["thinned"] and content_of(page)["model"]["surfaces"]


def test_a_result_shows_itself_in_a_notebook(slab, line):
    for result, words in ((slab, "Excess mass"), (line, "chi2/N")):
        assert words in result._repr_html_() and "<script" not in result._repr_html_()
    assert line.plot(title="A line")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="not a str"):
        plotting.web_report("result")


@pytest.mark.skipif(BROWSER is None, reason="no Chromium")
def test_the_page_works_in_a_browser_and_text_stays_text(slab, tmp_path):
    page = plotting.web_report(slab, MARKUP, warnings=[MARKUP])
    head, _, tail = page.rpartition("</body>")
    (tmp_path / "report.html").write_text(head + VISIT + tail, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1280,1000 dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}/own"]
    done = subprocess.run(
        [*command, (tmp_path / "report.html").as_uri()], capture_output=True, text=True, timeout=240
    )
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
    assert seen["plots"] == 7 and seen["scene"] == ["Body 1", "Ground", "Stations"]
    assert seen["first"] > 0.9 and seen["top"] < 0.1
    assert re.match(r"Density contrast \(g/cm³\): (1|0\.9\d*)at ", seen["hover"])
    assert seen["texts"] == [MARKUP, MARKUP] and not seen["images"]
