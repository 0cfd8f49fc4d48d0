"""The page's maps, as a reader handles them in Chromium."""

import re
from dataclasses import replace

import numpy as np
import pytest
import shapely
from pyproj import Geod

import jinvade
from jinvade.io.coordinates import DEGREES, project
from jinvade.io.grids import Grid
from jinvade.nests.report.timelapse import latest
from jinvade.nests.study.fitted import Fitted
from jinvade.patches.report.timelapse import timelapse
from jinvade.report.ground import Ground
from jinvade.report.layers import Areas, Dots, Shaded, Shading
from jinvade.report.page import Opening, Page, Section, Verbatim
from jinvade.report.slider import SliderMap
from tests.report.grounds import at
from tests.resumed import STORED

pytestmark = pytest.mark.xdist_group("maps")
LABEL = """</script><img src=x onerror=alert(1)><!--"'&amp; $x^$ {{7}}\\"""
BRISBANE = at("EPSG:28356", 153.1, -27.45, 40_000)


def two_frames(ground=BRISBANE):
    """On four cells, of which the north-east is darkest in the last frame."""
    west, south, east, _ = ground.box
    values = np.array([[[5, 0], [0, 0]], [[0.5, 0], [0, 5]]])
    cells = Shaded("Nests", Grid(ground.crs, west, south, (east - west) / 2, 2, 2), values, Shading(np.array([0.1, 1])))
    return SliderMap(ground, ["2020", "2021"], ["", ""], [cells, Dots("Finds", [ground.centre[None]] * 2, "red")])


class Reader:
    def __init__(self, page):
        self.page, self.screen = page, page.locator(".view").first
        page.set_viewport_size(page.viewport_size | {"height": 1300})

    def pixel(self, across, down):
        """Of shares of the map, as a whole pixel, which is all that some events carry."""
        box = self.screen.bounding_box()
        return round(box["x"] + across * box["width"]), round(box["y"] + down * box["height"])

    def read(self, across, down):
        self.page.mouse.move(*self.pixel(across, down))
        return self.page.inner_text(".readout")

    def place(self, across=0.5, down=0.5):
        found = re.search(r"x\s(\S+)\sm, y\s(\S+)\sm", self.read(across, down))
        return np.array([float(text.replace(",", "")) for text in found.groups()])

    def degrees(self, across, down):
        latitude, south, longitude, west = re.match(r"(\S+)°N?(S?), (\S+)°E?(W?)", self.read(across, down)).groups()
        return float(longitude) * (-1 if west else 1), float(latitude) * (-1 if south else 1)

    def where(self, selector):
        """The middle of an element, as shares of the map."""
        own, box = self.page.locator(selector).first.bounding_box(), self.screen.bounding_box()
        return [(own[at] + own[side] / 2 - box[at]) / box[side] for at, side in (("x", "width"), ("y", "height"))]

    @property
    def view(self):
        return [*map(float, self.screen.locator("svg").get_attribute("viewBox").split())]

    @property
    def zoom(self):
        return 100_000 / self.view[2]


@pytest.fixture
def reading(browser, tmp_path):
    """Opens a page, or one that holds the given maps. At the end there must have been no error, dialog or request."""
    opened = []

    def read(*parts, **options):
        path = tmp_path / f"{len(opened)}.html"
        if isinstance(parts[0], SliderMap):
            sections = [Section("Map", [*parts, Verbatim("text\n" * 100)])]
            path.write_text(Page("Maps", "", None, Opening([], [], []), sections).html(), "utf-8")
        opened.append(browser(path if path.exists() else parts[0], **options))
        return Reader(opened[-1][0])

    yield read
    for page, problems in opened:
        page.close()
        assert not problems


def test_the_mouse_drags_the_map_and_zooms_about_the_pointer(reading):
    reader = reading(two_frames())
    mouse, place, home = reader.page.mouse, reader.place(0.3, 0.7), reader.view
    assert place == pytest.approx(BRISBANE.centre - 8000, abs=100)
    mouse.wheel(0, -200)
    reader.page.wait_for_function("() => !document.querySelector('svg').getAttribute('viewBox').startsWith('0 0')")
    assert reader.zoom > 1.5 and reader.place(0.3, 0.7) == pytest.approx(place, abs=100)
    mouse.down()
    mouse.move(*reader.pixel(0.6, 0.4), steps=3)
    mouse.up()
    assert reader.place(0.6, 0.4) == pytest.approx(place, abs=100) and reader.page.evaluate("scrollY") == 0
    assert reader.place(*reader.where("path.layer")) == pytest.approx(BRISBANE.centre, abs=100)
    zoom = reader.zoom
    mouse.dblclick(*reader.pixel(0.6, 0.4))
    assert reader.zoom == pytest.approx(2 * zoom) and reader.place(0.6, 0.4) == pytest.approx(place, abs=100)
    reader.page.get_by_label("Reset the map").click()
    assert reader.view == home


def test_buttons_and_keys_move_one_map_within_its_limits(reading):
    reader = reading(two_frames(), two_frames())
    page, home = reader.page, reader.view
    page.get_by_label("Zoom in").first.dblclick()
    assert reader.zoom == 4
    page.get_by_label("Zoom out").first.click()
    for key in ("ArrowRight", "ArrowUp", "ArrowUp"):
        reader.screen.press(key)
    assert reader.place() == pytest.approx(BRISBANE.centre + np.array([4000, 8000]), abs=100)
    assert page.locator("svg").last.get_attribute("viewBox") == "0 0 100000 100000"
    for key in ["-"] * 6 + ["ArrowLeft"]:
        page.keyboard.press(key)
    assert reader.zoom == pytest.approx(1 / 8.8, rel=0.01) and reader.place() == pytest.approx(BRISBANE.centre, abs=900)
    for key in "+" * 14:
        page.keyboard.press(key)
    assert reader.zoom == 400
    page.keyboard.press("0")
    assert reader.view == home


def test_on_a_phone_a_finger_scrolls_the_page_until_a_pinch_zooms_in(reading):
    reader = reading(two_frames(), width=375, has_touch=True, is_mobile=True)
    page, session = reader.page, reader.page.context.new_cdp_session(reader.page)

    def touch(starts, ends):
        starts, ends = (np.array([reader.pixel(*each) for each in own]) for own in (starts, ends))
        for share in np.linspace(0, 1, 6):
            fingers = [{"x": x, "y": y, "id": k} for k, (x, y) in enumerate(starts + share * (ends - starts))]
            kind = "touchMove" if share else "touchStart"
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    touch([(0.5, 0.4), (0.5, 0.6)], [(0.5, 0.2), (0.5, 0.8)])
    assert reader.zoom == pytest.approx(3, rel=0.03) and page.evaluate("visualViewport.scale") == 1
    touch([(0.5, 0.5)], [(0.7, 0.2)])
    assert reader.where("path.layer") == pytest.approx([0.7, 0.2], abs=0.02) and page.evaluate("scrollY") == 0
    page.touchscreen.tap(*reader.pixel(0.9, 0.1))
    assert "Nests: 1 or more" in page.inner_text(".readout")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.get_by_label("Reset the map").press("Enter")
    touch([(0.5, 0.8)], [(0.5, 0.3)])
    page.wait_for_function("() => scrollY > 50")
    assert reader.view == [0, 0, 100_000, 100_000]


@pytest.mark.parametrize(
    ("crs", "centre", "width"),
    [
        ("EPSG:31370", (5, 50.3), 2.5e5),
        ("EPSG:3460", (180, -16.7), 2e5),
        ("EPSG:3857", (-70, -53), 3e4),
        ("EPSG:3577", (134, -25), 5e6),
        (DEGREES, (180, -16.7), 3),
    ],
)
def test_the_readout_the_degrees_and_the_scale_bar_are_true_at_each_zoom(reading, crs, centre, width):
    reader = reading(two_frames(at(crs, *centre, width)))
    earth, screen = Geod(ellps="WGS84"), reader.screen.bounding_box()["width"]
    for keys in ("", "+++"):
        for key in keys:
            reader.screen.press(key)
        bar, (length, name) = reader.page.locator(".scale").bounding_box(), reader.page.inner_text(".scale").split()
        metres = float(length.replace(",", "")) * {"km": 1000, "m": 1}[name]
        ends = [reader.degrees(0.5 + side * bar["width"] / screen, 0.5) for side in (-0.5, 0.5)]
        assert earth.inv(*ends[0], *ends[1])[2] == pytest.approx(metres, rel=0.03)
        pixel = metres / bar["width"]
        assert earth.inv(*reader.degrees(0.5, 0.5), *centre)[2] < 2 * pixel
        if crs != DEGREES:
            truth = project(*reader.place(0.9, 0.2)[:, None], crs, DEGREES)
            assert earth.inv(*reader.degrees(0.9, 0.2), *np.ravel(truth))[2] < 2 * pixel
        value, side = reader.page.locator(".latitude").first.inner_text().split("°")
        latitude = reader.degrees(0.997, reader.where(".latitude")[1])[1]
        assert latitude == pytest.approx(float(value) * (-1 if side == "S" else 1), abs=3 * pixel / 111_000)


def test_ticks_towns_and_coasts_follow_the_zoom(reading):
    reader = reading(two_frames())
    page = reader.page
    assert "Brisbane" in page.locator(".town").all_inner_texts() and page.locator(".coasts").is_visible()
    for key in "+++":
        reader.screen.press(key)
    assert not page.locator(".coasts").is_visible() and "only in a wider view" in page.inner_text(".about")
    tick, box = page.locator(".names .x").first, reader.screen.bounding_box()
    east = reader.place((tick.bounding_box()["x"] - box["x"]) / box["width"], 0.5)[0]
    assert east == pytest.approx(1000 * float(tick.inner_text().split()[1]), abs=20)
    for key in "------":
        reader.screen.press(key)
    page.get_by_label("Towns").uncheck()
    assert not page.locator(".town").first.is_visible()
    page.get_by_label("Towns").check()
    assert "Toowoomba" in page.locator(".town").all_inner_texts() and "wider view" not in page.inner_text(".about")


def test_the_readout_gives_the_shade_of_the_frame_that_is_shown(reading):
    reader = reading(two_frames(Ground(None, (0, 0, 600, 600))))
    assert [reader.read(*place).partition("\n")[2] for place in ((0.3, 0.7), (0.7, 0.3), (0.3, 0.3))] == [
        "Nests: 0.1 to 1",
        "Nests: 1 or more",
        "",
    ]
    reader.page.get_by_label("Date").fill("0")
    assert "1 or more" in reader.read(0.3, 0.7) and "°" not in reader.page.inner_text(".map")
    assert "no coordinate system" in reader.page.inner_text(".about") and reader.page.inner_text(".scale") == "100 m"


def test_print_keeps_the_view_and_drops_the_controls_and_no_script_is_needed(reading):
    reader = reading(two_frames())
    reader.screen.press("+")
    reader.page.emulate_media(media="print")
    assert reader.zoom == 2 and reader.page.pdf().startswith(b"%PDF") and reader.page.inner_text(".scale") == "5 km"
    assert not reader.page.get_by_label("Zoom in").is_visible() and reader.page.locator("output").is_visible()
    page = reading(two_frames(), java_script_enabled=False).page
    assert page.locator(".coasts").is_visible() and not page.get_by_label("Zoom in").is_visible()
    assert page.locator(".scale").inner_text() == "10 km"


def test_a_search_area_gives_its_name_as_text_and_is_in_view(reading):
    fitted = Fitted(jinvade.load(STORED / "nests" / "result-1"))
    far = shapely.Point(fitted.grid.west - 3000, fitted.grid.south).buffer(500)
    reader = reading(latest(fitted, Areas(LABEL, [far], [LABEL], "blue")))
    middle = reader.where(".areas path")
    assert reader.read(*middle).endswith(LABEL) and reader.place(*middle) == pytest.approx(
        far.centroid.coords[0], abs=30
    )
    assert LABEL in reader.page.inner_text(".key") and not reader.page.locator("input[type=range]").count()


def test_work_is_drawn_on_the_cell_that_had_it(reading):
    fitted = Fitted(jinvade.load(STORED / "nests" / "result-1"))
    fitted.treated, fitted.searched = np.array([[3, 7, fitted.last]]), np.empty((0, 3), int)
    reader = reading(latest(fitted))
    assert reader.place(*reader.where("image.marked")) == pytest.approx(fitted.grid.centres(3, 7), abs=20)


def test_a_patch_gives_its_name_as_text_and_its_chance_in_each_year(reading):
    result = jinvade.load(STORED / "patches" / "result-1")
    tree = result.posterior.copy()
    tree["constant_data/name"] = tree["constant_data/name"].copy(data=[LABEL, "B", "C", "D"])
    reader = reading(timelapse(replace(result, posterior=tree)), width=375)
    chances = tree["histories/occupied"].values.mean(0)
    year, patch = np.unravel_index(np.abs(chances - 0.3).argmin(), chances.shape)
    reader.page.get_by_label("Date").fill(str(year))
    assert reader.read(*reader.where(f".sites > :nth-child({patch + 2})")).endswith(f": {chances[year, patch]:.0%}")
    assert f"\n{LABEL}: " in reader.read(*reader.where(".sites > :nth-child(2)"))
    assert reader.page.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_names_of_a_study_and_its_plans_stay_text_in_a_grid_forecast(reading, tmp_path):
    result = jinvade.load(STORED / "grid" / "result-1")
    result = replace(result, run=result.run | {"study": LABEL})
    jinvade.forecast(result, [{"name": "plain"}, {"name": LABEL}], out=tmp_path / "next", years=1, draws=1)
    page = reading(tmp_path / "next" / "report.html", width=375).page
    before = page.locator(".shaded").get_attribute("href")
    page.get_by_label("What the map shows").select_option("3")
    assert page.text_content(".map output").startswith(f"{LABEL}: recorded") and LABEL in page.inner_text("p.aside")
    assert page.locator(".shaded").get_attribute("href") != before
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
