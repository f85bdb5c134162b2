import shutil

import numpy as np
import pytest
from scripted import room, scripted_flight

from flap_nlp import Mover
from flap_nlp.mapping import OccupancyMap
from flap_nlp.reports.report import report_html
from flap_nlp.reports.summary import summarise
from flap_nlp.simulation.audit import audit_flight
from flap_nlp.simulation.seen_space import SeenSpace
from flap_nlp.simulation.witness import Note
from flap_nlp.simulation.world import World

NAME = "</title><b id='injected'>$name & 森</b>"
POSES = [[0, 0, 1.5, 0], [4, 2, 1.5, 0], [8, 0, 1.5, 0]]
# How far toward the view's side the scene's box reaches, by the matrices that Plotly draws with: 1 is the edge.
WIDEST_CORNER = """() => {
  const { glplot } = document.getElementById("scene")._fullLayout.scene._scene, [low, high] = glplot.bounds;
  const times = (m, v) => [0, 1, 2, 3].map((i) => v.reduce((sum, value, k) => sum + m[4 * k + i] * value, 0));
  const { model, view, projection } = glplot.cameraParams;
  return Math.max(...Array.from({ length: 8 }, (_, bits) => {
    const corner = [0, 1, 2].map((axis) => ((bits >> axis) & 1 ? high : low)[axis]);
    const [x, , , w] = times(projection, times(view, times(model, [...corner, 1])));
    return Math.abs(x / w);
  }));
}"""
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--enable-unsafe-swiftshader",
]


def page_text(flight):
    world = World(flight.scene.world)
    audit = audit_flight(flight, world)
    return report_html(flight, world, audit, summarise(flight, world, audit))


def with_knowledge(flight, step, count):
    """Balls of 1 m round two places are seen at 0 s and 9 s, and `count` movers are tracked at each step."""
    occupancy, flight.seen = OccupancyMap(), SeenSpace(np.array(flight.scene.world.bounds), 3.0, 0.1)
    for time, x in ((0.0, 0.0), (9.0, 6.0)):
        occupancy.clear_ball([x, 0, 1.5], 1.0)
        flight.seen.look(time, occupancy, np.array([x, 0, 1.5]))
    for time in np.arange(0, 16, step).tolist():
        movers = (Mover(np.array([time / 2, 3, 1]), np.array([0.5, 0, 0]), 0.25),) * count
        flight.notes.append(Note(time, NAME * (7 < time < 9), False, np.inf, np.inf, movers))
    return flight


def test_a_large_world_and_map_stay_under_ten_megabytes(tmp_path):
    rng = np.random.default_rng(0)
    np.savetxt(tmp_path / "cloud.xyz", rng.uniform([-2, -3, 3], [10, 4, 4], (60_000, 3)), "%.3f")
    posts = [{"from": [x, -2, 0], "to": [x, -2, 3], "radius": 0.1} for x in np.linspace(0, 8, 250).tolist()]
    flight = scripted_flight(room(file=str(tmp_path / "cloud.xyz"), cylinders=posts), POSES)
    flight.plans *= 1400
    flight.discoveries = [(time, rng.uniform(-9, 9, (50_000, 3))) for time in range(8)]
    assert len(page_text(with_knowledge(flight, 0.01, 20)).encode()) < 10e6


@pytest.mark.cross
def test_the_page_works_offline_in_a_browser(tmp_path):
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if chromium is None:
        pytest.skip("needs Chromium on the PATH")
    movers = [{"at": [0, 3], "velocity": [0.5, 0], "radius": 0.25, "start": 2, "until": 10}]
    scene = room(boxes=[{"min": [3, -3, 0], "max": [5, 0, 3]}], movers=movers).model_copy(update={"name": NAME})
    flight = with_knowledge(scripted_flight(scene, POSES), 0.5, 1)
    flight.discoveries = [(2.0, np.array([[3, -1, 1.0]])), (9.0, np.array([[4, 0, 1.0], [4, 0, 2]]))]
    (tmp_path / "report.html").write_text(page_text(flight), "utf-8")

    with api.sync_playwright() as driver, driver.chromium.launch(executable_path=chromium, args=FLAGS) as browser:
        page, errors, requests = browser.new_page(offline=True, viewport={"width": 1000, "height": 1000}), [], []
        page.set_default_timeout(180_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))

        def scrub(time):
            page.locator("#time").fill(str(time))
            page.wait_for_selector(f'body[data-time="{time}"]')
            return page.evaluate("Object.fromEntries(document.getElementById('scene').data.map((t) => [t.name, t.x]))")

        def span(values):
            return pytest.approx((np.nanmin(np.array(values, float)), np.nanmax(np.array(values, float))), abs=0.01)

        def eye():
            return page.evaluate("document.getElementById('scene').layout.scene.camera.eye")

        def advance(milliseconds):
            """The camera's clock moves only here, so the drag follows the redraw as closely on any machine."""
            page.evaluate("(ms) => { const t = performance.now() + ms; performance.now = () => t; }", milliseconds)

        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("body[data-time]")
        assert page.inner_text("h1") == NAME
        assert page.locator("#scene canvas").count() > 0
        assert page.locator("#plots .infolayer [class^=y][class$=title]").count() == 5
        assert 0.8 < page.evaluate(WIDEST_CORNER) < 1  # though the view is taller than it is wide

        advance(1000)
        early, first_eye = scrub(4), eye()
        assert early["vehicle"] == pytest.approx([2], abs=1e-3)
        assert (early["obstacles known so far"], early["visibility point"]) == ([3], [4])
        assert (early["current plan"][0], early["current plan"][-1]) == pytest.approx((0, 4), abs=1e-3)
        assert early["perception segment"][-1] == pytest.approx(2, abs=1e-3)
        assert span(early["seen to be free"]) == (-1, 1)
        assert span(early["movers"]) == (0.75, 1.25) and span(early["movers as tracked"]) == (1.75, 2.5)

        page.mouse.move(250, 350)
        page.mouse.down()
        advance(50)
        page.mouse.move(330, 350)
        page.mouse.up()
        turned, late = eye(), scrub(12)
        assert (late["obstacles known so far"], late["visibility point"]) == ([3, 4, 4], [8])
        assert turned != pytest.approx(first_eye, abs=0.01)
        assert eye() == pytest.approx(turned, abs=0.01)
        assert span(late["seen to be free"]) == (-1, 7) and span(late["movers"]) == (3.75, 4.25)

        assert page.inner_text("#why") == ""
        page.locator("#slowdowns button").first.dispatch_event("click")
        assert page.inner_text("#clock") == "8.00 s" and page.inner_text("#why").startswith(f"Slowdown 1: {NAME}")
    assert errors == []
    assert [url for url in requests if not url.startswith(("file:", "data:", "blob:"))] == []
